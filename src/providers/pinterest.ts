import { checkSettings } from "../settings/rules.js";
import type { NoOptions, Preset } from "./preset.js";

const INVALID_GRANT = 283;

/** Pinterest API v5: the code and client credentials grants. */
export function pinterest(options: NoOptions = {}): Preset {
  checkSettings("pinterest()", options, {});
  return {
    authorizeUrl: "https://www.pinterest.com/oauth/",
    tokenUrl: "https://api.pinterest.com/v5/oauth/token",
    scopeSeparator: ",",
    replyScopeSeparator: ",",
    mapTokenReply: nameError,
  };
}

/** Pinterest's errors are a `code` number and a `message`. */
function nameError(reply: Record<string, unknown>): Record<string, unknown> {
  const { code, access_token } = reply;
  if (access_token || typeof code !== "number") return reply;
  return { error: code === INVALID_GRANT ? "invalid_grant" : String(code), ...reply };
}
