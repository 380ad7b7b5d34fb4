// What the reply to a refresh means for the refresh token. RFC 6749 has `invalid_grant` for a dead
// one, but servers say it in many other ways.
import { isOutage, OAuth2Error } from "../errors.js";
import { parseObject } from "../text/json.js";
import type { Reply } from "./http/http.js";
import { firstText } from "./http/reply.js";

const WEB_PAGE = /^\s*<(!doctype|html|head|body|title|h1|center)/i;
/** Failures that a new sign-in would run into as well. */
const PASSING =
  /server.?error|internal.?error|unavailable|slow.?down|rate.?limit|too.?many|throttl|quota|try again|dpop/i;
const ABOUT_CLIENT =
  /invalid.?client|client.?(secret|credential|authentic|assertion|id\b)|(unknown|no such) client|client (is )?(not found|disabled)/i;
const ABOUT_REFRESH_TOKEN = /refresh.?token|invalid.?grant/i;
const ABOUT_TOKENS = /token|grant|session|expired|revoked/i;

/** The refresh token in a reply, even in one that is broken, cut short or wrapped in other text. */
export function refreshTokenIn({ text }: Reply): string | undefined {
  const members = parseObject(text);
  if (Object.keys(members).length > 0) return firstText(members.refresh_token);
  const [, inJson, inForm] =
    /"refresh_token"\s*:\s*("[^"]{1,65536}")|(?:^|&)(refresh_token=[^&\s]+)/.exec(text) ?? [];
  return firstText(
    inJson && parseObject(`{"token":${inJson}}`).token,
    new URLSearchParams(inForm).get("refresh_token"),
  );
}

/**
 * Whether the server itself refused a refresh, as opposed to an outage, a rate limit, a proxy's
 * page or wrong client credentials. `reply` is absent if a grant's own code made the call.
 */
export function refusesRefresh(error: unknown, reply: Reply | undefined): boolean {
  if (!(error instanceof OAuth2Error) || isOutage(error) || error.code === "invalid_client")
    return false;
  const status = reply?.status ?? error.status ?? 0;
  const body = reply?.text ?? error.description ?? "";
  const isPage = WEB_PAGE.test(body) || /html/i.test(reply?.headers.get("content-type") ?? "");
  if (isPage && /^\s*</.test(body)) return false;
  if (reply?.headers.has("retry-after") || status === 407 || status === 408) return false;

  const isNamed = error.status !== undefined && error.code !== "invalid_response";
  const words = `${isNamed ? error.code : ""} ${body.slice(0, 2048)}`;
  const isAboutRefreshToken = ABOUT_REFRESH_TOKEN.test(words);
  if (PASSING.test(words) && !/invalid|expired|revoked/i.test(words)) return false;
  if (error.code.includes('dpop') || (ABOUT_CLIENT.test(words) && !isAboutRefreshToken)) return false;

  if (status >= 200 && status < 300) {
    // A success that cannot be read is no refusal, unless it is a refusal under that status.
    const hasToken = /"(access|refresh|id).?token"\s*:|access_token=/i.test(body);
    const isJson = Object.keys(parseObject(body)).length > 0;
    return !hasToken && (isNamed || (isJson && ABOUT_TOKENS.test(words)));
  }
  if (status < 400) return false;
  // A bare 401 is about the client, and a bare 403 or 404 may be anybody's.
  return (
    status === 400 || status === 422 || (isNamed && status !== 401) || ABOUT_TOKENS.test(words)
  );
}
