import { OAuth2Error } from "../../errors.js";
import type { Credential } from "../../lifecycle/credential-source.js";
import { networkError } from "../../protocol/http/network-error.js";
import { startTimer } from "../../async/abort.js";
import { invalidSettings } from "../../settings/rules.js";
import { displayUrl } from "../../text/url.js";
import { isStream } from "./body.js";
import type { LoaderState } from "../loader-state.js";
import type { LoaderRequestInit } from "../options.js";
import type { Call } from "../queue/call.js";
import { runHook } from "../hooks/run-hook.js";
import { encodeInSteps, reporter } from "../hooks/progress.js";
import type { OutgoingRequest } from "./request.js";
import { discard } from "./response.js";
import { Upload } from "./streams.js";

/** What a transfer needs of the `FetchCall` that it belongs to. */
interface SendingCall extends Call {
  readonly init: LoaderRequestInit;
  readonly sharesSignal: boolean;
  adopt<T>(body: T): T;
}

/** One signed request on the wire, through `fetch`. */
export class Transfer {
  readonly #state: LoaderState;
  readonly #call: SendingCall;
  /** Signals are dear, so one is made only for a time-out, an upload or a signal that is shared. */
  #controller: AbortController | undefined;
  #upload: Upload | undefined;

  constructor(state: LoaderState, call: SendingCall) {
    this.#state = state;
    this.#call = call;
  }

  /** Whether an abort reaches the latest attempt only by way of `close`. */
  get hasOwnSignal(): boolean {
    return this.#controller !== undefined;
  }

  /** A failure of the transport is a result, since it may be retried; any other is thrown. */
  async send(
    outgoing: OutgoingRequest,
    credential: Credential | undefined,
  ): Promise<Response | OAuth2Error> {
    const { signer, source } = this.#state;
    const { onUploadProgress } = this.#call.init;
    const call = this.#call;

    // Not spreads, which V8 gives a new hidden class each time that they are added to.
    const headers: Record<string, string> = Object.assign({}, outgoing.headers);
    const init = Object.assign({}, this.#call.init) as RequestInit;
    let { body } = outgoing;
    if (typeof body === "function") {
      const making = runHook("The body factory", body).then((made) => call.adopt(made));
      body = await call.race(making);
    }
    if (body != null && (onUploadProgress || isStream(body))) {
      if (init.keepalive) {
        const problem = `"keepalive" excludes a streamed body and "onUploadProgress".`;
        throw invalidSettings("DataLoader", problem);
      }
      const chunks = isStream(body) ? body : await encodeInSteps(body, headers);
      const length = headers["content-length"];
      const report = onUploadProgress && reporter(onUploadProgress, length, source.warn);
      this.#upload = new Upload(chunks, report);
      body = this.#upload.stream;
      init.duplex = "half";
    }
    if (credential && signer.header) headers[signer.header] = signer.headerValue(credential);
    if (credential && signer.query) headers["cache-control"] ??= "no-store";
    if (credential?.dpop) headers.dpop = await credential.dpop.prove(outgoing.method, outgoing.url);

    init.method = outgoing.method;
    init.headers = headers;
    init.body = body;
    init.redirect = "manual";
    // Checked by the call, on the final response alone.
    if (init.integrity) init.integrity = "";
    call.throwIfCancelled();
    return await this.#fetch(outgoing, init, credential);
  }

  /** Frees what is left of the latest attempt, such as a file that a body factory opened. */
  close(reason?: unknown): void {
    this.#controller?.abort(reason);
    this.#upload?.close();
    this.#controller = this.#upload = undefined;
  }

  #fetch(
    outgoing: OutgoingRequest,
    init: RequestInit,
    credential: Credential | undefined,
  ): Promise<Response | OAuth2Error> {
    const { options, signer, source } = this.#state;
    const call = this.#call;
    const transport = options.fetch ?? source.fetch;
    const timeoutMs = call.init.timeoutMs ?? options.timeoutMs;
    if (timeoutMs ?? this.#upload ?? call.sharesSignal) {
      this.#controller = new AbortController();
      init.signal = this.#controller.signal;
    }

    return new Promise((resolve, reject) => {
      let abandoned = false;
      let timer: NodeJS.Timeout | undefined;
      const abandon = (settle: (reason: never) => void, reason: unknown): void => {
        abandoned = true;
        clearTimeout(timer);
        settle(reason as never);
        this.close(reason);
      };
      const fail = (cause: unknown): void => {
        clearTimeout(timer);
        if (abandoned) return;
        const mistake = this.#upload?.failure ?? mistakeIn(outgoing, init);
        if (mistake) reject(mistake);
        else resolve(networkError(call.shown(outgoing.url), cause, call.tokens));
      };
      call.interrupt = (reason) => abandon(reject, reason);
      if (timeoutMs !== undefined) {
        const expire = (): void => abandon(resolve, timedOut(call.shown(outgoing.url), timeoutMs));
        timer = startTimer(expire, timeoutMs);
      }
      try {
        transport(credential ? signer.signUrl(outgoing.url, credential) : outgoing.url, init).then(
          (response) => {
            clearTimeout(timer);
            if (abandoned) discard(response);
            else resolve(response);
          },
          fail,
        );
      } catch (error) {
        fail(error);
      }
    });
  }
}

export function timedOut(url: string, timeoutMs: number): OAuth2Error {
  const message = `${displayUrl(url)} did not answer within ${timeoutMs} ms ("timeoutMs").`;
  return new OAuth2Error("timeout", message);
}

/** `fetch` reports a malformed request as it does a dead network, but no retry would mend it. */
function mistakeIn(
  { url, method, headers }: OutgoingRequest,
  init: RequestInit,
): OAuth2Error | undefined {
  const refuses = (part: RequestInit): boolean => {
    try {
      return !new Request(url, part).url;
    } catch {
      return true;
    }
  };
  const mistake = (problem: string): OAuth2Error => invalidSettings("DataLoader", problem);
  if (refuses({ method })) return mistake("fetch does not allow the request's method.");
  // The cause is left out, since it quotes the value, which may be a secret.
  const header = Object.entries(headers).find((pair) => refuses({ headers: [pair] }));
  if (header) return mistake(`the header ${JSON.stringify(header[0])} has an illegal character.`);
  if (init.body != null && refuses({ method, body: "" })) {
    return mistake(`a ${method} request cannot have a body.`);
  }
  return undefined;
}
