import { OAuth2Error } from "../../errors.js";
import { parseChallenges, type Challenge } from "../../protocol/challenge.js";
import { parseRetryAfterMs } from "../../async/backoff.js";

/** From `loader.json`: `http_error` for a status outside 2xx, `invalid_response` for a body that is not JSON. */
export class HttpError extends OAuth2Error {
  /** The response's status. */
  declare readonly status: number;
  readonly #response: Response;

  constructor(code: "http_error" | "invalid_response", message: string, response: Response) {
    const retryAfterMs = parseRetryAfterMs(response.headers.get("retry-after"));
    super(code, message, { status: response.status, retryAfterMs });
    this.name = "HttpError";
    this.#response = response;
  }

  /** The response, with its body unread. Logging the error does not print it. */
  get response(): Response {
    return this.#response;
  }

  /** What its `WWW-Authenticate` header asks for, such as more scope. */
  get challenges(): Challenge[] {
    return parseChallenges(this.#response.headers.get("www-authenticate"));
  }
}
