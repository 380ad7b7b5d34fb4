import { checkSettings, is, type Rules } from "../settings/rules.js";
import type { Preset } from "./preset.js";

/** Options for {@link reddit}. */
export interface RedditOptions {
  /** Names the app, as in `linux:my-app:1.0 (by /u/me)`. Reddit throttles common user agents. */
  userAgent?: string;
  /** Asks for a refresh token. Default: true. The implicit grant needs false. */
  offline?: boolean;
}

/** Options for {@link redditInstalledClient}. */
export interface RedditInstalledClientOptions extends Pick<RedditOptions, "userAgent"> {
  /** 20 to 30 random characters, kept for the life of the installation. Default: no tracking. */
  deviceId?: string;
}

const userAgent = is.matching("a line of ASCII text", /^[ -~]+$/);

const RULES: Rules<RedditOptions> = { userAgent, offline: is.boolean };
const INSTALLED_RULES: Rules<RedditInstalledClientOptions> = {
  userAgent,
  deviceId: is.matching("20 to 30 ASCII characters", /^[ -~]{20,30}$/),
};

/** Reddit: the code, implicit, client credentials and password grants. */
export function reddit(options: RedditOptions = {}): Preset {
  checkSettings("reddit()", options, RULES);
  const { userAgent, offline = true } = options;
  return {
    authorizeUrl: "https://www.reddit.com/api/v1/authorize",
    tokenUrl: "https://www.reddit.com/api/v1/access_token",
    revocationUrl: "https://www.reddit.com/api/v1/revoke_token",
    // Also for installed apps, which send an empty password.
    clientAuth: "client_secret_basic",
    mapTokenReply: nameError,
    ...(offline && { parameters: { authorize: { duration: "permanent" } } }),
    ...(userAgent && { headers: { "user-agent": userAgent } }),
  };
}

/** Reddit for an installed app with no user and no secret. For `ClientCredentialsGrant` only. */
export function redditInstalledClient(
  options: RedditInstalledClientOptions = {},
): Preset & Record<"grantType", string> {
  checkSettings("redditInstalledClient()", options, INSTALLED_RULES);
  const { userAgent, deviceId = "DO_NOT_TRACK_THIS_DEVICE" } = options;
  return {
    ...reddit({ userAgent }),
    grantType: "https://oauth.reddit.com/grants/installed_client",
    parameters: { token: { device_id: deviceId } },
  };
}

/** Reddit often puts the HTTP status in `error`. A bare 400 is all it says of a dead token. */
function nameError(reply: Record<string, unknown>): Record<string, unknown> {
  if (reply.error === 400) return { ...reply, error: "invalid_grant" };
  if (reply.error === 401) return { ...reply, error: "invalid_client" };
  return reply;
}
