// Storage keys are hashes of these. They are part of the stored format: a change signs everyone out.
import type { GrantKind } from "../../settings/grant-kind.js";
import { extrasFor } from "../../protocol/metadata/endpoints.js";
import { scopesOf, type OAuth2Settings } from "../../settings/settings.js";

/** All that tells one set of tokens from another. */
export function tokenIdentity(settings: OAuth2Settings, { subject }: GrantKind): unknown {
  const sorted = (values: unknown[]): unknown[] =>
    [...new Set(values.flat())].filter(Boolean).sort();
  const extras = (["authorize", "deviceAuthorize", "backchannel", "token"] as const).map((name) =>
    extrasFor(settings.parameters, name),
  );
  return [
    serverOf(settings),
    settings.clientId ?? [appOf(settings)],
    settings.account,
    subject,
    sorted([scopesOf(settings), ...extras.map(({ scope }) => scope)]),
    sorted([
      settings.protectedResource,
      settings.resource,
      ...extras.flatMap(({ resource, audience }) => [resource, audience]),
    ]),
  ];
}

/** All that tells one registration from another. Accounts share a client. */
export function clientIdentity(settings: OAuth2Settings, { grantType }: GrantKind): unknown {
  return [serverOf(settings), appOf(settings), grantType, scopesOf(settings).sort()];
}

function serverOf({
  issuer,
  protectedResource,
  tokenUrl,
  authorizeUrl,
  refreshUrl,
}: OAuth2Settings): unknown {
  return issuer ?? protectedResource ?? tokenUrl ?? authorizeUrl ?? refreshUrl;
}

function appOf({ clientMetadata, redirectUri }: OAuth2Settings): unknown {
  return clientMetadata?.software_id ?? clientMetadata?.client_name ?? redirectUri;
}
