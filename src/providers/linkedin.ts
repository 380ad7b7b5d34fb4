import { checkSettings, is, type Rules } from "../settings/rules.js";
import { nameDeadToken } from "./dead-token.js";
import type { Preset } from "./preset.js";

/** Options for {@link linkedin}. */
export interface LinkedInOptions {
  /** Uses the flow with PKCE and no secret, which LinkedIn enables for an app on request. */
  native?: boolean;
}

const RULES: Rules<LinkedInOptions> = { native: is.boolean };

/** LinkedIn: the code and client credentials grants. */
export function linkedin(options: LinkedInOptions = {}): Preset {
  checkSettings("linkedin()", options, RULES);
  const { native = false } = options;
  // No issuer: LinkedIn leaves the nonce out of its ID tokens, so none would pass validation.
  return {
    authorizeUrl: `https://www.linkedin.com/oauth/${native ? "native-pkce" : "v2"}/authorization`,
    tokenUrl: "https://www.linkedin.com/oauth/v2/accessToken",
    userinfoUrl: "https://api.linkedin.com/v2/userinfo",
    clientAuth: "client_secret_post",
    // The ordinary flow answers a code verifier with invalid_client.
    pkce: native,
    replyScopeSeparator: ",",
    mapTokenReply: nameDeadToken,
    deadRefreshTokenErrors: ["refresh_token_client_mismatch"],
  };
}
