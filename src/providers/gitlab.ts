import { checkSettings, type Rules } from "../settings/rules.js";
import { address, baseOf } from "./address.js";
import { PUBLIC_KEY_ALGORITHMS, type Preset } from "./preset.js";

/** Options for {@link gitlab}. */
export interface GitLabOptions {
  /** A self-managed instance, such as `example.com/gitlab`. Default: `gitlab.com`. */
  baseUrl?: string;
}

const RULES: Rules<GitLabOptions> = { baseUrl: address };

/** GitLab: the code and device grants. */
export function gitlab(options: GitLabOptions = {}): Preset {
  checkSettings("gitlab()", options, RULES);
  const base = baseOf(options.baseUrl ?? "gitlab.com");
  return {
    issuer: base,
    idTokenAlgorithms: PUBLIC_KEY_ALGORITHMS,
    authorizeUrl: `${base}/oauth/authorize`,
    tokenUrl: `${base}/oauth/token`,
    deviceAuthorizeUrl: `${base}/oauth/authorize_device`,
    revocationUrl: `${base}/oauth/revoke`,
    userinfoUrl: `${base}/oauth/userinfo`,
    jwksUrl: `${base}/oauth/discovery/keys`,
  };
}
