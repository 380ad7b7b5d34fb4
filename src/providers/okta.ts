import { checkSettings, is, type Rules } from "../settings/rules.js";
import { baseOf, host } from "./address.js";
import { PUBLIC_KEY_ALGORITHMS, type Preset } from "./preset.js";

/** Options for {@link okta}. */
export interface OktaOptions {
  /** The org's domain, such as `example.okta.com`: not the one with `-admin`. */
  domain: string;
  /** A custom authorization server, such as `default`. Without one, the org's own is used. */
  authorizationServer?: string;
}

const RULES: Rules<OktaOptions> = {
  domain: is.required(host),
  authorizationServer: is.matching(`a server's id, such as "default"`, /^[\w-]+$/),
};

/** An Okta org's own authorization server, or one of its custom ones. */
export function okta(options: OktaOptions): Preset {
  checkSettings("okta()", options, RULES);
  const org = baseOf(options.domain);
  const custom = options.authorizationServer && `${org}/oauth2/${options.authorizationServer}`;
  const base = `${custom ?? `${org}/oauth2`}/v1`;
  return {
    issuer: custom ?? org,
    idTokenAlgorithms: PUBLIC_KEY_ALGORITHMS,
    authorizeUrl: `${base}/authorize`,
    tokenUrl: `${base}/token`,
    consentForOfflineAccess: false,
    deviceAuthorizeUrl: `${base}/device/authorize`,
    revocationUrl: `${base}/revoke`,
    userinfoUrl: `${base}/userinfo`,
    jwksUrl: `${base}/keys`,
    assertionAudience: "endpoint",
  };
}
