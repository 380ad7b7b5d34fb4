import { checkSettings, type Rules } from "../settings/rules.js";
import { baseOf, host } from "./address.js";
import type { Preset } from "./preset.js";

/** Options for {@link github}. */
export interface GitHubOptions {
  /** The web address of GitHub Enterprise, such as `github.example.com`. Default: `github.com`. */
  baseUrl?: string;
}

const RULES: Rules<GitHubOptions> = { baseUrl: host };
const GITHUB = "https://github.com";

/** GitHub and GitHub Enterprise, for OAuth apps and GitHub Apps: the code and device grants. */
export function github(options: GitHubOptions = {}): Preset {
  checkSettings("github()", options, RULES);
  const base = baseOf(options.baseUrl ?? GITHUB);
  return {
    // Not `issuer`, which would invite discovery. Enterprise's is unknown, and is not guessed.
    ...(base === GITHUB && { expectedIssuer: `${GITHUB}/login/oauth` }),
    authorizeUrl: `${base}/login/oauth/authorize`,
    tokenUrl: `${base}/login/oauth/access_token`,
    deviceAuthorizeUrl: `${base}/login/device/code`,
    clientAuth: "client_secret_post",
    replyScopeSeparator: ",",
    deadRefreshTokenErrors: ["bad_refresh_token"],
  };
}
