import { toOAuth2Error } from "../errors.js";
import { credentialSourceOf, type OAuth2 } from "../client/oauth2.js";
import { checkSettings, invalidSettings } from "../settings/rules.js";
import { stateByLoader, LoaderState, type RequestMetrics } from "./loader-state.js";
import { FetchCall } from "./fetch/fetch-call.js";
import { loadJson, type JsonRequestInit } from "./fetch/json.js";
import { loaderRules, type DataLoaderOptions, type LoaderRequestInit } from "./options.js";

const MALFORMED = "DataLoader: fetch takes a URL or a Request, and an object of options.";
const MALFORMED_JSON = "DataLoader: json takes a URL and an object of options.";

/** Sends an API's requests: signs them, holds them while a token is got, and retries a 401. */
export class DataLoader {
  readonly #state: LoaderState;

  /** Does no I/O. Loaders on one client share its token and its refreshes. */
  constructor(oauth2: OAuth2, options: DataLoaderOptions = {}) {
    const source = credentialSourceOf(oauth2);
    if (!source) {
      throw invalidSettings(
        "DataLoader",
        "the first argument must be a client, such as a CodeGrant.",
      );
    }
    checkSettings("DataLoader", options, loaderRules);
    this.#state = new LoaderState(source, { ...options });
    stateByLoader.set(this, this.#state);
  }

  /** Like `fetch`, with the token added. It is bound, so other libraries can take it as it is. */
  readonly fetch = (input: string | URL | Request, init?: LoaderRequestInit): Promise<Response> => {
    // Not async, which would add a suspended frame to each request in the queue.
    try {
      return new FetchCall(this.#state, input, init ?? {}).run();
    } catch (error) {
      return Promise.reject(toOAuth2Error(error, "invalid_settings", MALFORMED));
    }
  };

  /**
   * Sends a request and parses its JSON, or gives undefined for an empty body. `T` is not checked.
   * @throws {@link HttpError} if the status is not 2xx or the body is not JSON.
   */
  json<T = unknown>(url: string | URL, init: JsonRequestInit = {}): Promise<T> {
    try {
      return loadJson(this.#state, url, init) as Promise<T>;
    } catch (error) {
      return Promise.reject(toOAuth2Error(error, "invalid_settings", MALFORMED_JSON));
    }
  }

  /** How many requests are waiting for a token, an interceptor, a reactor or their turn. */
  get waiting(): number {
    return this.#state.queue.size;
  }

  /** Fails each request with no response yet, and each unfinished `json`, with `cancelled`. */
  cancelAll(): void {
    this.#state.cancelAll();
  }

  /** Reports each request when it has a response or has failed. Returns the unsubscribe. */
  on(event: "request", listener: (metrics: RequestMetrics) => unknown): () => void {
    return this.#state.events.on(event, listener);
  }
}
