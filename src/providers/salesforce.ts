import { checkSettings, type Rules } from "../settings/rules.js";
import { baseOf, host } from "./address.js";
import { PUBLIC_KEY_ALGORITHMS, type Preset } from "./preset.js";

/** Options for {@link salesforce}. */
export interface SalesforceOptions {
  /** An org's My Domain, or `test.salesforce.com` for sandboxes. Default: `login.salesforce.com`. */
  domain?: string;
}

const RULES: Rules<SalesforceOptions> = { domain: host };

/** Salesforce: the code, client credentials and JWT bearer grants. The API is at `extra.instance_url`. */
export function salesforce(options: SalesforceOptions = {}): Preset {
  checkSettings("salesforce()", options, RULES);
  const issuer = baseOf(options.domain ?? "login.salesforce.com");
  const base = `${issuer}/services/oauth2`;
  return {
    issuer,
    idTokenAlgorithms: PUBLIC_KEY_ALGORITHMS,
    authorizeUrl: `${base}/authorize`,
    tokenUrl: `${base}/token`,
    revocationUrl: `${base}/revoke`,
    introspectionUrl: `${base}/introspect`,
    userinfoUrl: `${base}/userinfo`,
    jwksUrl: `${issuer}/id/keys`,
    clientAuth: "client_secret_post",
    assertionAudience: `${base}/token`,
    consentForOfflineAccess: false,
  };
}
