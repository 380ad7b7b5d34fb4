// An API that names its own server must not get to choose who is sent a credential.
import { printable } from "../text/printable.js";
import type { GrantKind } from "./grant-kind.js";
import { invalidSettings } from "./rules.js";
import { isRecord } from "../text/json.js";
import type { OAuth2Settings } from "./settings.js";

type Entry = [name: string, value: unknown];

const CREDENTIAL_NAME =
  /secret|passw|passphrase|credential|cookie|apikey|authcode|^(pin|pat)$|(token(hint)?|(?<!idempotency)key|assertion|auth(orization|entication)?|jwt|signature|session(id)?|pwd|(?<!by)pass|otp)$/;
const CREDENTIAL_VALUE = /^(([Bb]asic|[Bb]earer|[Tt]oken) \S+$|eyJ[\w-]+\.[\w-]*\.)/;

/** The grants in which the client sends nothing but what that server gave it. */
const HARMLESS_GRANTS = [
  "authorization_code",
  "implicit",
  "urn:ietf:params:oauth:grant-type:device_code",
  "client_credentials",
];
/** What a request sends back to the server that issued it. */
const SERVERS_OWN = ["code", "device_code", "refresh_token", "id_token_hint"];

/** Why these settings need an `issuer`, if they do and have none. */
export function unpinnedCredential(settings: OAuth2Settings, kind: GrantKind): string | undefined {
  const credential =
    isUnpinned(settings) && (credentialSetting(settings) ?? grantCredential(settings, kind));
  return credential ? needsIssuer(credential) : undefined;
}

/** The same check, for the parameters that a call or a grant's code adds. */
export function checkUnpinnedParameters(settings: OAuth2Settings, form: URLSearchParams): void {
  const name =
    isUnpinned(settings) &&
    credentialAmong([...form].filter(([name]) => !SERVERS_OWN.includes(name)));
  if (name) throw invalidSettings("The request was not sent", needsIssuer(name));
}

function isUnpinned({ protectedResource, issuer }: OAuth2Settings): boolean {
  return protectedResource !== undefined && issuer === undefined;
}

function needsIssuer(credential: string): string {
  return `"protectedResource" needs "issuer" here, or the API could choose who is sent ${credential}.`;
}

function credentialSetting(settings: OAuth2Settings): string | undefined {
  const { tls, privateKey, assertionAudience, expectedIssuer, tokenUrl } = settings;
  const secret = (
    ["clientSecret", "clientAssertion", "basicCredentials", "initialAccessToken"] as const
  ).find((name) => settings[name] !== undefined);
  if (secret) return `"${secret}"`;
  if (tls?.cert) return `the certificate in "tls"`;

  // An assertion is good only at its audience, which each of these can make another server.
  const audience = assertionAudience === "endpoint" ? undefined : (assertionAudience ?? tokenUrl);
  if (privateKey && (audience ?? expectedIssuer)) return "an assertion for another server";

  // A software statement is made to be shown to any server (RFC 7591 section 2.3).
  const metadata = { ...settings.clientMetadata, software_statement: undefined, jwks: undefined };
  const apis = Object.values(settings.apis ?? {}).map(({ parameters }) => parameters);
  return credentialAmong(
    [settings.parameters, settings.headers, metadata, ...apis].flatMap(leaves),
  );
}

function grantCredential(
  settings: OAuth2Settings,
  { grantType = "", ownSettings = [] }: GrantKind,
): string | undefined {
  const own = Object.entries(settings).filter(([name]) => ownSettings.includes(name));
  const isRenamed = own.some(([name, value]) => name === "grantType" && value === grantType);
  return isRenamed || HARMLESS_GRANTS.includes(grantType)
    ? credentialAmong(own)
    : "this grant's credentials";
}

function leaves(members: object | undefined): Entry[] {
  return Object.entries(members ?? {}).flatMap(([name, value]: Entry): Entry[] =>
    isRecord(value) ? Object.entries(value) : [[name, value]],
  );
}

function credentialAmong(entries: Entry[]): string | undefined {
  const found = entries.find(
    ([name, value]) =>
      value !== undefined &&
      typeof value !== "boolean" &&
      (CREDENTIAL_NAME.test(name.toLowerCase().replace(/[^a-z]/g, "")) ||
        [value].flat().some((item) => typeof item === "string" && CREDENTIAL_VALUE.test(item))),
  );
  return found && `"${printable(found[0], 60)}"`;
}
