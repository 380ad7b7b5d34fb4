import { OAuth2Error } from "../../errors.js";
import { NO_TOKEN, type Credential } from "../../lifecycle/credential-source.js";
import { onAbort, sleep } from "../../async/abort.js";
import { bodyOf, isNodeStream, isStream, unreadableBody, type Chunks } from "./body.js";
import { Call } from "../queue/call.js";
import type { LoaderState } from "../loader-state.js";
import { readAhead } from "../queue/download.js";
import { runHook, type Outcome } from "../hooks/run-hook.js";
import { checkIntegrity } from "./integrity.js";
import { intercept } from "./intercept.js";
import type { LoaderRequestInit } from "../options.js";
import { trackDownload } from "../hooks/progress.js";
import { isRedirect, redirectedRequest, redirectError } from "./redirects.js";
import { canResend, firstRequest, isRequest, mergeInit, type OutgoingRequest } from "./request.js";
import { discard, relabel } from "./response.js";
import { retryDelayMs } from "../hooks/retry.js";
import { closeStream } from "./streams.js";
import { Transfer } from "./transfer.js";

/** The caller's signal also aborts a response's body, so its listener stays until that is collected. */
const unfollowWhenCollected = new FinalizationRegistry<() => void>((unfollow) => unfollow());
/** Keeps a `Request` alive as long as its response's body: once collected, it forwards no abort. */
const requestByBody = new WeakMap<object, Request>();
/** Most signals serve one request, and `fetch` can then be given them as they are. */
const usedSignals = new WeakSet<AbortSignal>();

/** One call of `loader.fetch`: intercept, wait, send, and decide whether to go round again. */
export class FetchCall extends Call {
  readonly method: string;
  readonly url: string;
  readonly init: LoaderRequestInit;
  /** Whether an earlier request had the same signal. `fetch` would pile listeners up on it. */
  readonly sharesSignal: boolean;
  readonly #state: LoaderState;
  readonly #request: Request | undefined;
  readonly #transfer: Transfer;
  #outgoing: OutgoingRequest;
  #retries = 0;
  #streams: Chunks[] | undefined;

  constructor(state: LoaderState, input: string | URL | Request, init: LoaderRequestInit) {
    super();
    this.#state = state;
    this.#request = isRequest(input) ? input : undefined;
    this.init = mergeInit(this.#request, init);
    this.#outgoing = firstRequest(
      state.origins,
      isRequest(input) ? input.url : String(input),
      this.init,
    );
    this.method = this.#outgoing.method;
    this.url = this.#outgoing.url;
    const { signal } = this.init;
    this.sharesSignal = signal ? usedSignals.has(signal) : false;
    if (signal) usedSignals.add(signal);
    this.#transfer = new Transfer(state, this);
  }

  async run(): Promise<Response> {
    const state = this.#state;
    const { signal, interceptors = state.options.interceptors } = this.init;
    const unfollow = signal && this.#follow(signal);
    const node = state.begin(this);
    try {
      this.adopt(this.#outgoing.body);
      this.throwIfCancelled();
      if (this.#outgoing.signed) state.origins.check(this.url);
      if (this.#request?.body && this.#outgoing.body == null) {
        this.#outgoing = {
          ...this.#outgoing,
          body: this.adopt(await this.race(bodyOf(this.#request))),
        };
      }
      for (;;) {
        let outgoing = this.#outgoing;
        if (interceptors && !outgoing.foreign) {
          outgoing = await intercept(state, this, outgoing, interceptors);
          this.adopt(outgoing.body);
        }
        if (state.source.awaitsChallenge && outgoing.signed && !this.#canResend(outgoing)) {
          await state.queue.hold(this, () => state.source.anticipateChallenge());
        }
        let credential = outgoing.signed ? state.credentialAtHand(this) : undefined;
        if (outgoing.signed ? !credential : !state.queue.isOpenTo(this)) {
          credential = await state.queue.wait(this, outgoing.signed);
        }
        const response = await this.#attempt(outgoing, credential);
        if (response) {
          const delivered = this.#deliver(response, unfollow);
          this.interrupt = undefined;
          state.end(node, { status: response.status });
          return delivered;
        }
        this.#transfer.close();
      }
    } catch (error) {
      unfollow?.();
      this.#transfer.close();
      this.#streams?.forEach(closeStream);
      state.end(node, { error });
      throw error;
    }
  }

  /** Takes charge of a streamed body: its error fails the call, and the call's failure closes it. */
  adopt<T>(body: T): T {
    if (!isStream(body) || this.#streams?.includes(body)) return body;
    (this.#streams ??= []).push(body);
    if (isNodeStream(body)) {
      // A stream that was made for one attempt fails that attempt, when it is read.
      body.on(
        "error",
        (cause) => body === this.#outgoing.body && this.cancel(unreadableBody(cause)),
      );
    }
    if (this.cancelled) closeStream(body);
    return body;
  }

  #follow(signal: AbortSignal): () => void {
    const abort = (): void => {
      this.cancel(signal.reason);
      this.#transfer.close(signal.reason);
    };
    if (this.sharesSignal) return onAbort(signal, abort);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    return () => signal.removeEventListener("abort", abort);
  }

  #deliver(response: Response, unfollow: (() => void) | null | undefined): Response {
    const { onDownloadProgress } = this.init;
    const body = unfollow && response.body;
    if (body && this.#transfer.hasOwnSignal) unfollowWhenCollected.register(body, unfollow);
    else unfollow?.();
    if (body && this.#request) requestByBody.set(body, this.#request);
    if (!onDownloadProgress) return response;
    return trackDownload(response, onDownloadProgress, this.#state.source.warn);
  }

  /** The caller's response, or nothing if `#outgoing` is to be sent now. */
  async #attempt(
    sent: OutgoingRequest,
    admittedWith: Credential | undefined,
  ): Promise<Response | undefined> {
    const credential = admittedWith === NO_TOKEN ? undefined : admittedWith;
    const { options, reactors, challenges, signer } = this.#state;
    const { integrity, retry = options.retry } = this.init;
    const sentAt = reactors ? performance.now() : 0;
    if (credential) this.checkSameUser(credential);
    this.attempts++;
    const result = await this.#transfer.send(sent, credential);
    const error = result instanceof OAuth2Error ? result : undefined;
    let response = result instanceof OAuth2Error ? undefined : result;
    if (response && (this.redirects > 0 || (credential && !signer.header))) {
      relabel(response, sent.url, this.redirects > 0);
    }

    let again = false;
    try {
      if (response && admittedWith && challenges.concerns(response.status, admittedWith)) {
        again = await this.#answerRefusal(sent, admittedWith, response);
      }
      if (!again && response && isRedirect(response.status)) {
        again = this.#followRedirect(sent, credential, response);
      }
      if (again || !response) this.releasePermit();
      const download = this.startDownload();
      if (response && download) response = readAhead(response, download);
      if (!again && (reactors ?? retry)) {
        const { method, url } = sent;
        again = await this.#recover(
          sent,
          { method, url, attempt: this.attempts, response, error },
          sentAt,
        );
      }
      if (!again && response && integrity) {
        response = await this.race(checkIntegrity(response, integrity, this.shown(sent.url)));
      }
      this.throwIfCancelled();
    } catch (failure) {
      discard(response);
      throw failure;
    }
    if (!again && error) throw error;
    if (!again) return response;
    discard(response);
    return undefined;
  }

  async #answerRefusal(
    sent: OutgoingRequest,
    credential: Credential,
    response: Response,
  ): Promise<boolean> {
    const { options, queue, challenges } = this.#state;
    const { isTokenRefused } = options;
    const refused =
      isTokenRefused &&
      (await this.race(runHook("isTokenRefused", () => isTokenRefused(response))));
    const { status, headers } = response;
    const resend = challenges.answer(this, {
      url: sent.url,
      credential,
      status,
      headers,
      refused: isTokenRefused && Boolean(refused),
    });
    if (!resend) return false;
    // Only now, or the next in the queue would be sent with the token that was just refused.
    this.releasePermit();
    const { stepUp } = resend;
    if (this.#canResend(sent)) {
      discard(response);
      if (stepUp) await queue.hold(this, () => stepUp);
      return true;
    }
    // The body is used up, so the caller gets the refusal. It waits for the new token first, so
    // that the caller can repeat the request at once.
    const renewal = stepUp ? queue.hold(this, () => stepUp) : queue.wait(this, true);
    await renewal.catch(() => undefined);
    return false;
  }

  #followRedirect(
    sent: OutgoingRequest,
    credential: Credential | undefined,
    response: Response,
  ): boolean {
    const { redirect } = this.init;
    if (redirect === "error") throw redirectError(sent.url, `a request with "redirect: error"`);
    const location = response.headers.get("location");
    if (redirect === "manual" || location === null) return false;
    const { status } = response;
    const earlierRedirects = this.redirects;
    this.#outgoing = redirectedRequest(this.#state, this.#outgoing, {
      sent,
      shownUrl: this.shown(sent.url),
      credential,
      status,
      location,
      earlierRedirects,
    });
    this.redirects++;
    // The redirected request belongs to the same attempt.
    this.attempts--;
    return true;
  }

  /** Asks the reactors, then the retry policy. */
  async #recover(sent: OutgoingRequest, outcome: Outcome, sentAt: number): Promise<boolean> {
    const { options, reactors } = this.#state;
    const { retry = options.retry } = this.init;
    if (await reactors?.react(this, outcome, sentAt)) return this.#canResend(sent);
    if (!retry || !this.#canResend(sent)) return false;
    const delayMs = await this.race(retryDelayMs(retry, outcome, this.#retries));
    if (delayMs === undefined) return false;
    this.#retries++;
    discard(outcome.response);
    await this.race(sleep(delayMs, this.signal));
    return true;
  }

  #canResend(sent: OutgoingRequest): boolean {
    return canResend(sent) && canResend(this.#outgoing);
  }
}
