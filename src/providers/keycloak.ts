import { checkSettings, invalidSettings, is, type Rules } from "../settings/rules.js";
import { address, baseOf } from "./address.js";
import type { Preset } from "./preset.js";

/** Options for {@link keycloak}. */
export interface KeycloakOptions {
  /** The server's public address, up to `/realms`. Before Keycloak 17 it ends in `/auth`. */
  baseUrl: string;
  /** The realm's name. */
  realm: string;
}

const RULES: Rules<KeycloakOptions> = {
  baseUrl: is.required(address),
  realm: is.required(is.matching("a realm's name, with no slash", /^(?!\.+$)[^/\p{C}]+$/u)),
};

/** A Keycloak realm. */
export function keycloak(options: KeycloakOptions): Preset {
  checkSettings("keycloak()", options, RULES);
  const server = baseOf(options.baseUrl);
  if (/\/realms(\/|$)/.test(new URL(server).pathname)) {
    throw invalidSettings("keycloak()", `"baseUrl" must end before "/realms".`);
  }
  const issuer = `${server}/realms/${encodeURIComponent(options.realm)}`;
  const base = `${issuer}/protocol/openid-connect`;
  return {
    issuer,
    authorizeUrl: `${base}/auth`,
    tokenUrl: `${base}/token`,
    consentForOfflineAccess: false,
    deviceAuthorizeUrl: `${base}/auth/device`,
    revocationUrl: `${base}/revoke`,
    userinfoUrl: `${base}/userinfo`,
    jwksUrl: `${base}/certs`,
  };
}
