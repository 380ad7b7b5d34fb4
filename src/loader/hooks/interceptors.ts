import { OAuth2Error } from "../../errors.js";
import type { RequestBody } from "../fetch/body.js";
import type { Call } from "../queue/call.js";

/** One attempt at a request, before it is signed. An interceptor changes it in place. */
export interface InterceptedRequest {
  /** Checked against the loader's origins afterwards. */
  url: URL;
  /** The HTTP method. */
  method: string;
  /** The caller's headers, and those of earlier interceptors. */
  readonly headers: Headers;
  /** The body as the caller gave it; a `Request`'s as bytes or a stream. */
  body: RequestBody;
  /** Counts from 1. */
  readonly attempt: number;
  /** True if `url` comes from a redirect's `Location`, and so needs no rewriting. */
  readonly redirected: boolean;
  /** Aborted when the request is. */
  readonly signal: AbortSignal;
}

/** Runs before each attempt. The request waits for its promise, and fails if it throws. */
export type Interceptor = (request: InterceptedRequest) => unknown;

/** The call that each intercepted request belongs to. */
export const calls = new WeakMap<InterceptedRequest, Call>();

/** Keeps requests for an interceptor, until they are released together or discarded. */
export class RequestBatch {
  readonly #held = new Set<(error?: OAuth2Error) => void>();

  /** How many requests are held. */
  get size(): number {
    return this.#held.size;
  }

  /** Holds a request. Return or await this in the interceptor. */
  hold(request: InterceptedRequest): Promise<void> {
    const call = calls.get(request);
    if (call) call.mustQueue = true;
    return new Promise((resolve, reject) => {
      const settle = (error?: OAuth2Error): void => {
        this.#held.delete(settle);
        if (error) reject(error);
        else resolve();
      };
      if (request.signal.aborted) {
        resolve();
        return;
      }
      request.signal.addEventListener("abort", () => settle(), { once: true });
      this.#held.add(settle);
    });
  }

  /** Lets the held requests go on, in order. The batch can then be filled again. */
  release(): void {
    for (const settle of this.#held) settle();
  }

  /** Fails the held requests with `cancelled`. */
  discard(): void {
    const error = new OAuth2Error("cancelled", "The request was discarded with its batch.");
    for (const settle of this.#held) settle(error);
  }
}
