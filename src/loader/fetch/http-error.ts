import { OAuth2Error } from "../../errors.js";
import { parseChallenges, type Challenge } from "../../protocol/challenge.js";
import { parseRetryAfterMs } from "../../async/backoff.js";
import { printable } from "../../text/printable.js";
import { hideSecrets } from "../../text/hide-secrets.js";

/** From `loader.json`: `http_error` for a status outside 2xx, `invalid_response` for a body that is not JSON. */
export class HttpError extends OAuth2Error {
  /** The response's status. */
  declare readonly status: number;
  /** The `error` of the API's challenge, such as `invalid_token`. `description` and `uri` go with it. */
  declare readonly challengeError?: string;
  readonly #response: Response;
  readonly #challenges: Challenge[];

  /** What the response's challenge says is added to `message`, without any of `tokens`. */
  constructor(
    code: "http_error" | "invalid_response",
    message: string,
    response: Response,
    tokens: readonly string[] = [],
  ) {
    const { status, headers } = response;
    const challenges = challengesOf(headers, tokens);
    const objection = challenges.find(({ parameters: p }) => p.error ?? p.error_description);
    const [error, description, uri] = ["error", "error_description", "error_uri"].map(
      (name) => printable(objection?.parameters[name] ?? "") || undefined,
    );
    const said = [error, description].filter(Boolean).join(": ");
    const retryAfterMs = parseRetryAfterMs(headers.get("retry-after"));
    super(code, said ? `${message} The API said: ${said}` : message, {
      status,
      description,
      uri,
      retryAfterMs,
    });
    this.name = "HttpError";
    if (error) this.challengeError = error;
    this.#response = response;
    this.#challenges = challenges;
  }

  /** The response, with its body unread. Logging the error does not print it. */
  get response(): Response {
    return this.#response;
  }

  /** What its `WWW-Authenticate` header asks for, such as more scope. */
  get challenges(): Challenge[] {
    return [...this.#challenges];
  }
}

function challengesOf(headers: Headers, tokens: readonly string[]): Challenge[] {
  return parseChallenges(headers.get("www-authenticate")).map(({ scheme, parameters }) => ({
    scheme,
    parameters: Object.fromEntries(
      Object.entries(parameters).map(([name, value]) => [name, hideSecrets(value, tokens)]),
    ),
  }));
}
