import type { RequestParameters } from "../protocol/metadata/endpoints.js";
import { isHeaderSafe, type ExternalTokens, type Tokens } from "../tokens.js";
import { checkSettings, is, isRecord, rule, type Rules } from "../settings/rules.js";

/** Options for getting tokens. */
export interface AuthorizeOptions {
  /** Extra parameters for the grant's first request, if the grant has to run. */
  parameters?: RequestParameters;
  /** Ends this caller's wait. The sign-in itself ends when no caller is left. */
  signal?: AbortSignal;
  /** If false, no person is asked: the call fails with `login_required` instead. */
  interactive?: boolean;
  /** Runs the grant even if there are tokens, which stay until it succeeds. */
  force?: boolean;
}

const AUTHORIZE_RULES: Rules<AuthorizeOptions> = {
  parameters: rule(
    "an object of strings or arrays of strings",
    (value) =>
      isRecord(value) &&
      Object.values(value)
        .flat()
        .every((item) => item === undefined || is.string.test(item)),
  ),
  signal: rule("an AbortSignal", (value) => isRecord(value) && "aborted" in value),
  interactive: is.boolean,
  force: is.boolean,
};

export function checkAuthorizeOptions(options: AuthorizeOptions): void {
  checkSettings("authorize()", options, AUTHORIZE_RULES);
}

const TOKEN_RULES: Rules<Tokens> = {
  accessToken: is.required(rule("a string of printable ASCII", isHeaderSafe)),
  refreshToken: is.text,
  // Seconds are the usual slip, and would read as a day in 1970.
  expiresAt: rule(
    "a time in epoch milliseconds",
    (value) => typeof value === "number" && Number.isFinite(value) && (value < 1e9 || value > 1e11),
  ),
  scopes: is.arrayOf(is.text),
  // The rest of another client's `Tokens` may come along, though it is not kept.
  tokenType: rule(
    `"Bearer", since a DPoP token is of no use without its key`,
    is.oneOf("Bearer").test,
  ),
  idToken: is.string,
  claims: is.object,
  extra: is.object,
  redirectExtra: is.object,
};

export function checkExternalTokens(tokens: ExternalTokens): void {
  checkSettings("setTokens()", tokens, TOKEN_RULES);
}
