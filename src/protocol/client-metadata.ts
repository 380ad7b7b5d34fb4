import { publicJwkOf } from "./keys.js";
import type { Members } from "./http/reply.js";
import type { AuthorizationServer } from "./server.js";

/** What a grant needs its client to be registered for. */
export interface RegistrationNeeds {
  readonly grantType: string;
  readonly interactive: boolean;
  readonly scopes: readonly string[];
  readonly redirectUri?: string;
}

/** The metadata with which a client asks to be registered. */
export async function metadataFor(
  server: AuthorizationServer,
  needs: RegistrationNeeds,
): Promise<Members> {
  const { grantType, interactive, redirectUri } = needs;
  const { clientAuth, privateKey, clientMetadata } = server.settings;
  const published = await server.metadata.describe("registration");

  const canBePublic = interactive && !grantType.endsWith(":ciba");
  const methods = [
    ...(privateKey ? ["private_key_jwt"] : []),
    ...(canBePublic ? ["none"] : []),
    "client_secret_basic",
    "client_secret_post",
  ];
  const method = methods.find((name) =>
    supports(published.token_endpoint_auth_methods_supported, name),
  );
  const refreshes =
    !["client_credentials", "implicit"].includes(grantType) &&
    supports(published.grant_types_supported, "refresh_token");
  const implicitType = needs.scopes.includes("openid") ? "id_token token" : "token";
  const hasOwnKeys = clientMetadata?.jwks_uri !== undefined || !privateKey;

  return {
    // A native client may come back on any loopback port (RFC 8252 section 7.3).
    application_type: redirectUri && (redirectUri.startsWith("https:") ? "web" : "native"),
    grant_types: refreshes ? [grantType, "refresh_token"] : [grantType],
    response_types: redirectUri ? [grantType === "implicit" ? implicitType : "code"] : [],
    token_endpoint_auth_method: clientAuth ?? method,
    backchannel_token_delivery_mode: grantType.endsWith(":ciba") ? "poll" : undefined,
    jwks: hasOwnKeys ? undefined : { keys: [await publicJwkOf(await server.signingKey())] },
    scope: needs.scopes.join(" "),
  };
}

/** A server that publishes no list is taken to support it all. */
export function supports(list: unknown, item: string): boolean {
  return !Array.isArray(list) || list.includes(item);
}
