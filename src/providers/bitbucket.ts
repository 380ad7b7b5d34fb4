import { checkSettings } from "../settings/rules.js";
import { nameDeadToken } from "./dead-token.js";
import type { NoOptions, Preset } from "./preset.js";

/** Bitbucket Cloud: the code and client credentials grants. */
export function bitbucket(options: NoOptions = {}): Preset {
  checkSettings("bitbucket()", options, {});
  return {
    authorizeUrl: "https://bitbucket.org/site/oauth2/authorize",
    tokenUrl: "https://bitbucket.org/site/oauth2/access_token",
    mapTokenReply: nameDeadToken,
  };
}
