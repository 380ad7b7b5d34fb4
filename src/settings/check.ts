import { checkEachSetting } from "./check-each.js";
import type { GrantKind } from "./grant-kind.js";
import { invalidSettings } from "./rules.js";
import type { OAuth2Settings } from "./settings.js";
import { unpinnedCredential } from "./unpinned-credentials.js";

/** Fails on the first setting that is unknown, ill-typed, missing or at odds with another. */
export function checkOAuth2Settings(
  owner: string,
  settings: OAuth2Settings,
  kind: GrantKind,
): void {
  checkEachSetting(owner, settings, kind.ownSettings);
  const problem =
    missingServer(settings, kind) ??
    missingCredential(settings) ??
    unmetNeed(settings) ??
    unpinnedCredential(settings, kind);
  if (problem) throw invalidSettings(owner, problem);
}

function missingServer(settings: OAuth2Settings, kind: GrantKind): string | undefined {
  if (settings.issuer ?? settings.protectedResource) return undefined;

  const endpoints = [...(kind.endpoints ?? ["token"]), ...(settings.par ? ["par" as const] : [])];
  const missing = endpoints.find((name) => settings[`${name}Url`] === undefined);
  if (missing) return `"${missing}Url" is missing. Set it, or set "issuer" to discover it.`;

  const { clientId, clientMetadataUrl, registrationUrl } = settings;
  return kind.grantType && !(clientId ?? clientMetadataUrl ?? registrationUrl)
    ? `"clientId" is missing. Set it, or set "registrationUrl" or "issuer" to register a client.`
    : undefined;
}

function missingCredential(settings: OAuth2Settings): string | undefined {
  const { clientId, clientSecret, clientAssertion, clientAuth, privateKey, tls } = settings;

  if (clientSecret !== undefined && !clientId) return `"clientSecret" needs "clientId".`;
  if (clientAssertion && !(clientId ?? settings.clientMetadataUrl)) {
    return `"clientAssertion" needs "clientId".`;
  }
  if (clientAssertion && clientSecret) return `give "clientAssertion" or "clientSecret", not both.`;
  if (clientId && clientAuth === "client_secret_jwt" && !clientSecret) {
    return `"clientAuth" is ${clientAuth}, so "clientSecret" is needed.`;
  }
  if (clientAuth === "private_key_jwt" && !privateKey && !clientAssertion) {
    return `"clientAuth" is ${clientAuth}, so "privateKey" is needed.`;
  }
  if (clientAuth?.endsWith("tls_client_auth") && !tls?.cert && !settings.fetch) {
    return `"clientAuth" is ${clientAuth}, so "tls" needs "cert" and "key".`;
  }
  if (Boolean(tls?.cert) !== Boolean(tls?.key)) return `"tls" needs "cert" and "key" together.`;
  return undefined;
}

function unmetNeed(settings: OAuth2Settings): string | undefined {
  const hasIssuer = Boolean(settings.issuer ?? settings.protectedResource);
  if (settings.jar && !settings.privateKey) return `"jar" needs "privateKey".`;
  if (settings.jar && !hasIssuer) {
    return `"jar" needs "issuer", which is the audience of a request object.`;
  }
  if (settings.responseMode?.endsWith("jwt") && !hasIssuer) {
    return `"responseMode" is ${settings.responseMode}, so "issuer" is needed to check the signature.`;
  }
  if (settings.requireIss && !hasIssuer && !settings.expectedIssuer) {
    return `"requireIss" needs "issuer" or "expectedIssuer" to compare it with.`;
  }
  if (settings.requireDpop && !settings.dpop) return `"requireDpop" needs "dpop".`;
  return undefined;
}
