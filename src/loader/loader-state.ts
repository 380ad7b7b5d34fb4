import { OAuth2Error } from "../errors.js";
import type { Credential, CredentialSource } from "../lifecycle/credential-source.js";
import { Emitter } from "../async/emitter.js";
import { displayUrl } from "../text/url.js";
import type { Call } from "./queue/call.js";
import { LinkedList, type ListNode } from "./queue/linked-list.js";
import type { DataLoaderOptions } from "./options.js";
import { Origins } from "./auth/origins.js";
import { RequestQueue } from "./queue/queue.js";
import { Reactors } from "./hooks/reactors.js";
import { ChallengeHandler } from "./auth/challenge-handler.js";
import { checkRetry } from "./hooks/retry.js";
import { Signer } from "./auth/signer.js";

/** How one request went, from the call to its response's headers or its failure. */
export interface RequestMetrics {
  /** The method that the caller asked for. */
  readonly method: string;
  /** The URL that the caller asked for, without its query. */
  readonly url: string;
  /** The final response's status, if there was one. */
  readonly status: number | undefined;
  /** The failure's code, if there was one: `cancelled` for the caller's own signal. */
  readonly errorCode: string | undefined;
  /** How often it was sent, not counting redirects. */
  readonly attempts: number;
  /** How many redirects were followed. */
  readonly redirects: number;
  /** Time spent waiting for a token, an interceptor, a reactor or its turn. */
  readonly queuedMs: number;
  /** All the time that it took. */
  readonly totalMs: number;
}

/** How a call ended: with a status, or with what was thrown. */
export type Ending = { status: number } | { error: unknown };

/** By `DataLoader`, so that `grantline/undici` can reach what its users cannot. */
export const stateByLoader = new WeakMap<object, LoaderState>();

/** The state of one loader, which `loader.fetch` and the undici interceptor share. */
export class LoaderState {
  readonly source: CredentialSource;
  readonly options: DataLoaderOptions;
  readonly origins: Origins;
  readonly signer: Signer;
  readonly queue: RequestQueue;
  readonly challenges: ChallengeHandler;
  readonly reactors: Reactors | undefined;
  readonly events: Emitter<{ request: RequestMetrics }>;
  readonly #calls = new LinkedList<Call>();
  /** Each ends a body that `loader.json` is reading. */
  readonly readings = new LinkedList<(reason: Error) => void>();

  constructor(source: CredentialSource, options: DataLoaderOptions) {
    checkRetry(options.retry);
    this.source = source;
    this.options = options;
    this.origins = new Origins(options.baseUrl, options.origins, options.allowHttp);
    this.signer = new Signer(options.tokenPlacement);
    this.queue = new RequestQueue(source, options);
    this.challenges = new ChallengeHandler(source, this.queue, options);
    this.reactors = options.reactors && new Reactors(options.reactors, this.queue);
    this.events = new Emitter(["request"], source.warn);
  }

  /** The credential, if the call need not wait in the queue. */
  credentialAtHand(call: Call): Credential | undefined {
    return this.queue.isOpenTo(call) ? this.queue.currentFor(call) : undefined;
  }

  /** Puts a call within reach of `cancelAll`, until `end`. */
  begin(call: Call): ListNode<Call> {
    call.reactorAction = this.queue.currentAction;
    if (this.events.hasListeners("request")) call.startedAt = performance.now();
    return this.#calls.push(call);
  }

  end(node: ListNode<Call>, ending: Ending): void {
    const call = this.#calls.remove(node);
    call.releasePermit();
    if (call.startedAt === undefined) return;
    this.events.emit("request", {
      method: call.method,
      url: displayUrl(call.url),
      status: "status" in ending ? ending.status : undefined,
      errorCode: "error" in ending ? codeOf(ending.error, call) : undefined,
      attempts: call.attempts,
      redirects: call.redirects,
      queuedMs: call.queuedMs,
      totalMs: performance.now() - call.startedAt,
    });
  }

  cancelAll(): void {
    const error = new OAuth2Error("cancelled", "The request was cancelled by cancelAll().");
    // Last first, so that none is released into the place of one that has just been cancelled.
    for (const call of this.#calls.items().reverse()) call.cancel(error);
    for (const stop of this.readings.items()) stop(error);
  }
}

function codeOf(error: unknown, call: Call): string {
  if (error instanceof OAuth2Error) return error.code;
  return call.cancelled ? "cancelled" : "network_error";
}
