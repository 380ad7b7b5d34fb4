import { checkSettings, is, type Rules } from "../settings/rules.js";
import type { Preset } from "./preset.js";

/** Options for {@link facebook}. */
export interface FacebookOptions {
  /** The Graph API's version. Default: `v22.0`. Changing it asks for a new sign-in. */
  version?: string;
}

const RULES: Rules<FacebookOptions> = {
  version: is.matching(`a Graph API version such as "v22.0"`, /^v?\d+\.\d+$/),
};

/** Facebook Login: the code, implicit and client credentials grants. It has no refresh tokens. */
export function facebook(options: FacebookOptions = {}): Preset {
  checkSettings("facebook()", options, RULES);
  // Tokens are stored under the token URL, so a new default would sign everyone out.
  const version = (options.version ?? "v22.0").replace(/^v?/, "v");
  return {
    authorizeUrl: `https://www.facebook.com/${version}/dialog/oauth`,
    tokenUrl: `https://graph.facebook.com/${version}/oauth/access_token`,
    clientAuth: "client_secret_post",
    zeroLifetime: "forever",
  };
}
