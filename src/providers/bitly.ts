import { checkSettings } from "../settings/rules.js";
import type { NoOptions, Preset } from "./preset.js";

/** Bitly: the code and password grants. It has no scopes, and its tokens do not expire. */
export function bitly(options: NoOptions = {}): Preset {
  checkSettings("bitly()", options, {});
  return {
    authorizeUrl: "https://bitly.com/oauth/authorize",
    tokenUrl: "https://api-ssl.bitly.com/oauth/access_token",
    clientAuth: "client_secret_post",
    mapTokenReply: nameError,
  };
}

function nameError(reply: Record<string, unknown>): Record<string, unknown> {
  return reply.access_token ? reply : { error: reply.status_txt, ...reply };
}
