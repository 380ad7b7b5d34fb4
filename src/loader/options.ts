import { is, rule, type Rules } from "../settings/rules.js";
import type { RequestBody } from "./fetch/body.js";
import type { Interceptor } from "./hooks/interceptors.js";
import type { Progress } from "./hooks/progress.js";
import type { Reactor } from "./hooks/reactors.js";
import type { RetryPolicy } from "./hooks/retry.js";
import type { TokenPlacement } from "./auth/signer.js";

/** The settings of a {@link DataLoader}. With no `baseUrl` or `origins`, it signs no request. */
export interface DataLoaderOptions {
  /** What relative URLs are appended to. Its origin gets the token. */
  baseUrl?: string | URL;
  /** More origins that get the token, such as `https://uploads.example.com`. */
  origins?: readonly (string | URL)[];
  /** The exact hosts, such as `host.docker.internal`, that may get the token over plain HTTP. */
  allowHttp?: readonly string[];
  /** False fails requests with `login_required` instead of asking a person. Default true. */
  interactive?: boolean;
  /** Where the token goes. Default: the `Authorization` header. */
  tokenPlacement?: TokenPlacement;
  /** Treats 403, like 401, as a refused token. Default false. */
  alsoIntercept403?: boolean;
  /** Decides whether a response refuses the token, in place of its status. */
  isTokenRefused?: (response: Response) => boolean | Promise<boolean>;
  /** Answers a challenge for more scope or a stronger sign-in by authorizing again. Default false. */
  stepUp?: boolean;
  /** How many requests may wait. One more fails with `queue_full`. Default 100,000. */
  maxQueued?: number;
  /** Run in order before each attempt at a request to the loader's origins. */
  interceptors?: readonly Interceptor[];
  /** Asked in order after each attempt; the first that applies acts. */
  reactors?: readonly Reactor[];
  /** Retries transient failures: `true`, a number of retries, or a policy. Default false. */
  retry?: boolean | number | RetryPolicy;
  /** How long each attempt may take until its response's headers arrive. Default: no limit. */
  timeoutMs?: number;
  /** The transport. Default: the client's, with its proxy and TLS settings. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** What `loader.fetch` takes: everything that `fetch` does, and a little more. */
export interface LoaderRequestInit
  extends
    Omit<RequestInit, "body">,
    Pick<DataLoaderOptions, "interceptors" | "retry" | "timeoutMs"> {
  /** A body, or a function that makes a new one for each attempt. */
  body?: RequestBody;
  /** False sends no token, and allows any origin. */
  auth?: boolean;
  /** Called as the transport takes the request's body, from 0 for each attempt. */
  onUploadProgress?: (progress: Progress) => void;
  /** Called as the response's body is read. */
  onDownloadProgress?: (progress: Progress) => void;
}

/** The settings that a request may override. */
export const requestRules = {
  interceptors: is.arrayOf(is.function),
  retry: is.either(is.boolean, is.wholeNumber, is.object),
  timeoutMs: is.positive,
};

export const loaderRules: Rules<DataLoaderOptions> = {
  ...requestRules,
  baseUrl: is.url,
  origins: is.arrayOf(is.url),
  allowHttp: is.hosts,
  interactive: is.boolean,
  tokenPlacement: is.object,
  alsoIntercept403: is.boolean,
  isTokenRefused: is.function,
  stepUp: is.boolean,
  maxQueued: rule("a number, 1 or more", (value) => typeof value === "number" && value >= 1),
  reactors: is.arrayOf(is.withMethods("appliesTo", "action")),
  fetch: is.function,
};
