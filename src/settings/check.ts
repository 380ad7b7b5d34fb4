import type { GrantKind } from "./grant-kind.js";
import { METADATA_MEMBERS, type EndpointName } from "../protocol/metadata/endpoints.js";
import type { ApiSettings, OAuth2Settings, TlsSettings } from "./settings.js";
import { printable } from "../text/printable.js";
import { checkSettings, invalidSettings, is, isRecord, rule } from "./rules.js";
import type { Rule, Rules } from "./rules.js";

const both = (first: Rule, second: Rule): Rule =>
  rule(second.expected, (value) => first.test(value) && second.test(value));
const oneOrMany = (item: Rule): Rule =>
  rule(`${item.expected}, or an array of them`, (value) => [value].flat().every(item.test));

const url = both(is.string, is.secureUrl);
const issuer = rule(
  "an HTTPS URL (HTTP only on loopback) with no query or fragment",
  (value) => url.test(value) && !/[?#]/.test(value as string),
);
const uri = rule(
  "an absolute URI with no fragment",
  (value) => typeof value === "string" && is.url.test(value) && !value.includes("#"),
);
const headerValue = rule(
  "a string that is valid in a header",
  (value) => typeof value === "string" && /^[\t\x20-\x7e\xa0-\xff]*$/.test(value),
);
const pem = rule(
  "PEM text or its bytes (not a file's name)",
  (value) =>
    value instanceof Uint8Array || (is.string.test(value) && String(value).includes("-----BEGIN")),
);

function perEndpoint(value: Rule, namePattern: RegExp, except: EndpointName[]): Rule {
  const endpoints = Object.keys(METADATA_MEMBERS).filter(
    (name) => !except.includes(name as EndpointName),
  );
  const isExtra = ([name, item]: [string, unknown]): boolean =>
    namePattern.test(name) && value.test(item);
  const isGroup = ([name, group]: [string, unknown]): boolean =>
    endpoints.includes(name) && isRecord(group) && Object.entries(group).every(isExtra);
  return rule(
    `a plain object in which each value is ${value.expected}; ` +
      `or an object of such, under one of ${endpoints.join(", ")}`,
    (extras) =>
      isRecord(extras) &&
      !(Symbol.iterator in extras) &&
      Object.entries(extras).every((entry) => isExtra(entry) || isGroup(entry)),
  );
}

const TLS_RULES: Rules<TlsSettings> = {
  ca: oneOrMany(pem),
  cert: pem,
  key: pem,
  passphrase: is.string,
};

const API_RULES: Rules<ApiSettings> = {
  resource: oneOrMany(uri),
  scope: oneOrMany(is.string),
  parameters: rule(
    "an object of strings or arrays of strings",
    (value) => isRecord(value) && Object.values(value).flat().every(is.string.test),
  ),
};

const RULES: Rules<OAuth2Settings> = {
  issuer,
  expectedIssuer: is.text,
  protectedResource: both(uri, url),
  authorizeUrl: url,
  tokenUrl: url,
  refreshUrl: url,
  deviceAuthorizeUrl: url,
  backchannelUrl: url,
  parUrl: url,
  registrationUrl: url,
  revocationUrl: url,
  introspectionUrl: url,
  userinfoUrl: url,
  jwksUrl: url,
  endSessionUrl: url,

  clientId: is.text,
  clientSecret: is.either(is.string, is.function),
  clientAuth: is.oneOf(
    "client_secret_basic",
    "client_secret_post",
    "client_secret_jwt",
    "private_key_jwt",
    "tls_client_auth",
    "self_signed_tls_client_auth",
    "none",
  ),
  privateKey: rule("PEM text, a JWK or a CryptoKey", is.either(is.text, is.object).test),
  clientMetadata: is.object,
  initialAccessToken: both(is.text, headerValue),

  mapTokenReply: is.function,
  scopeSeparator: is.text,
  replyScopeSeparator: is.text,
  tokenTypeAliases: is.arrayOf(is.text),
  basicEncoding: is.oneOf("form", "raw"),
  basicCredentials: both(is.text, headerValue),
  assertionAudience: is.text,
  deadRefreshTokenErrors: is.arrayOf(is.text),
  consentForOfflineAccess: is.boolean,
  scopeInRefresh: is.boolean,
  zeroLifetime: is.oneOf("expired", "forever"),
  tokenAssumeUnexpired: is.boolean,

  scope: oneOrMany(is.string),
  resource: oneOrMany(uri),
  apis: is.object,
  previousScopes: is.arrayOf(oneOrMany(is.string)),
  redirectUri: uri,
  parameters: perEndpoint(oneOrMany(is.string), /./, ["registration", "userinfo", "jwks"]),
  headers: perEndpoint(headerValue, /^[\w!#$%&'*+.^`|~-]+$/, ["authorize", "endSession"]),
  pkce: is.boolean,
  dpop: is.boolean,
  par: is.boolean,
  jar: is.boolean,
  storage: is.withMethods("get", "set", "delete", "lock"),
  account: is.text,
  authorizer: is.withMethods("start"),
  backgroundRefresh: is.boolean,
  timeoutMs: is.positive,
  refreshGraceMs: is.nonNegative,
  holdSignals: is.boolean,
  signInTimeoutMs: is.positive,
  lockTimeoutMs: is.positive,
  clockToleranceMs: both(is.number, is.nonNegative),
  clockSkewMs: is.number,
  proxy: rule(
    "an HTTP or HTTPS URL, or false",
    (value) => value === false || (uri.test(value) && /^https?:/i.test(value as string)),
  ),
  tls: is.object,
  fetch: is.function,
  logger: is.withMethods("debug", "warn"),
};

/** Fails on the first setting that is unknown, ill-typed, missing or at odds with another. */
export function checkOAuth2Settings(
  owner: string,
  settings: OAuth2Settings,
  traits: GrantKind,
): void {
  checkEachSetting(owner, settings, traits.ownSettings);
  const problem =
    missingServer(settings, traits) ??
    missingCredential(settings) ??
    unpinnedSecret(settings, traits);
  if (problem) throw invalidSettings(owner, problem);
}

/** The part of the check that also suits settings which are not complete yet. */
export function checkEachSetting(
  owner: string,
  settings: OAuth2Settings,
  others: readonly string[] = [],
): void {
  const anything = rule("anything", () => true);
  const otherRules = Object.fromEntries(others.map((name) => [name, anything]));
  checkSettings(owner, settings, { ...RULES, ...otherRules });
  if (settings.tls) checkSettings(`${owner} tls`, settings.tls, TLS_RULES);
  for (const [name, api] of Object.entries(settings.apis ?? {})) {
    checkSettings(`${owner} apis.${printable(name, 60)}`, api, API_RULES);
  }
}

function missingServer(settings: OAuth2Settings, traits: GrantKind): string | undefined {
  if (settings.issuer ?? settings.protectedResource) return undefined;

  const endpoints = [...(traits.endpoints ?? ["token"]), ...(settings.par ? ["par" as const] : [])];
  const missing = endpoints.find((name) => settings[`${name}Url`] === undefined);
  if (missing) return `"${missing}Url" is missing. Set it, or set "issuer" to discover it.`;

  return traits.grantType && !settings.clientId && !settings.registrationUrl
    ? `"clientId" is missing. Set it, or set "registrationUrl" or "issuer" to register a client.`
    : undefined;
}

function missingCredential(settings: OAuth2Settings): string | undefined {
  const { clientId, clientSecret, clientAuth, privateKey, tls } = settings;

  if (clientSecret !== undefined && !clientId) return `"clientSecret" needs "clientId".`;
  if (clientId && clientAuth === "client_secret_jwt" && !clientSecret) {
    return `"clientAuth" is ${clientAuth}, so "clientSecret" is needed.`;
  }
  if (clientAuth === "private_key_jwt" && !privateKey) {
    return `"clientAuth" is ${clientAuth}, so "privateKey" is needed.`;
  }
  if (clientAuth?.endsWith("tls_client_auth") && !tls?.cert && !settings.fetch) {
    return `"clientAuth" is ${clientAuth}, so "tls" needs "cert" and "key".`;
  }
  if (Boolean(tls?.cert) !== Boolean(tls?.key)) return `"tls" needs "cert" and "key" together.`;
  if (settings.jar && !privateKey) return `"jar" needs "privateKey".`;
  if (settings.jar && !settings.issuer && !settings.protectedResource) {
    return `"jar" needs "issuer", which is the audience of a request object.`;
  }
  return undefined;
}

/** An API that names its own server must not get to choose who is sent a secret. */
function unpinnedSecret(
  settings: OAuth2Settings,
  { endpoints = [], repeatable }: GrantKind,
): string | undefined {
  if (!settings.protectedResource || settings.issuer) return undefined;
  const { clientSecret, basicCredentials, initialAccessToken, headers = {} } = settings;
  const grantSendsNone =
    repeatable === true || endpoints.includes("authorize") || endpoints.includes("deviceAuthorize");
  const hasSecret =
    (clientSecret ?? basicCredentials ?? initialAccessToken) !== undefined ||
    /"authorization":/i.test(JSON.stringify(headers));
  return hasSecret || !grantSendsNone
    ? `"protectedResource" needs "issuer" here, or the API could choose who is sent your credentials.`
    : undefined;
}
