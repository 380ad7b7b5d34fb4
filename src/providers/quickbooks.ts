import { checkSettings, is, type Rules } from "../settings/rules.js";
import type { Preset } from "./preset.js";

/** Options for {@link quickbooks}. */
export interface QuickBooksOptions {
  /** For development keys, whose userinfo endpoint differs. */
  sandbox?: boolean;
}

const RULES: Rules<QuickBooksOptions> = { sandbox: is.boolean };

/** QuickBooks Online: the code grant. The company's id is `tokens.redirectExtra.realmId`. */
export function quickbooks(options: QuickBooksOptions = {}): Preset {
  checkSettings("quickbooks()", options, RULES);
  const accounts = options.sandbox ? "sandbox-accounts" : "accounts";
  // No issuer: Intuit is not known to put the nonce in its ID tokens, without which none would pass.
  return {
    authorizeUrl: "https://appcenter.intuit.com/connect/oauth2",
    tokenUrl: "https://oauth.platform.intuit.com/oauth2/v1/tokens/bearer",
    revocationUrl: "https://developer.api.intuit.com/v2/oauth2/tokens/revoke",
    userinfoUrl: `https://${accounts}.platform.intuit.com/v1/openid_connect/userinfo`,
    requestEncoding: { revocation: "json" },
  };
}
