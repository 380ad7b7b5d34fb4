import { checkSettings } from "../settings/rules.js";
import { isRecord } from "../text/json.js";
import type { NoOptions, Preset } from "./preset.js";

/** Documented, but not stated in the reply. */
const TOKEN_LIFETIME_S = 3600;

/** Business Login for Instagram: the code grant, for a token that lasts an hour. */
export function instagram(options: NoOptions = {}): Preset {
  checkSettings("instagram()", options, {});
  return {
    authorizeUrl: "https://www.instagram.com/oauth/authorize",
    tokenUrl: "https://api.instagram.com/oauth/access_token",
    clientAuth: "client_secret_post",
    scopeSeparator: ",",
    replyScopeSeparator: ",",
    mapTokenReply: toStandardReply,
  };
}

function toStandardReply(reply: Record<string, unknown>): Record<string, unknown> {
  if (reply.error_type) return { error: reply.error_type, error_description: reply.error_message };
  const [wrapped] = [reply.data].flat();
  const { permissions, ...token } = isRecord(wrapped) ? wrapped : reply;
  return { scope: permissions, expires_in: TOKEN_LIFETIME_S, ...token };
}
