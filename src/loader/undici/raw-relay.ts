import type { Duplex } from "node:stream";
import type { Download } from "../queue/download.js";
import { abortSoon, type Abort, type ResponseObserver, type Relay } from "./relay.js";

/** undici's older interface, which `request`, `stream` and `fetch` still speak. */
export interface RawHandler {
  onConnect(abort: Abort, context?: unknown): void;
  onResponseStarted?(): void;
  onUpgrade?(status: number, headers: Buffer[], socket: Duplex): void;
  onHeaders(status: number, headers: Buffer[], resume: () => void, text: string): boolean;
  onData(chunk: Buffer): boolean;
  onComplete(trailers: string[] | null): void;
  onError(error: Error): void;
}

export class RawRelay implements Relay, RawHandler {
  #handler: RawHandler | undefined;
  readonly #observer: ResponseObserver;
  #abort: Abort | undefined;
  #context: unknown;
  #ended = false;
  #paused = false;

  constructor(handler: RawHandler, observer: ResponseObserver) {
    this.#handler = handler;
    this.#observer = observer;
  }

  drop(): void {
    this.#handler = undefined;
    abortSoon(this.#abort, () => this.#ended);
  }

  onConnect(abort: Abort, context?: unknown): void {
    this.#abort = abort;
    this.#context = context;
    if (this.#handler) this.#handler.onConnect(abort, context);
    else abort();
  }

  onResponseStarted(): void {
    this.#handler?.onResponseStarted?.();
  }

  onUpgrade(status: number, headers: Buffer[], socket: Duplex): void {
    if (this.#handler) this.#observer.onHead(status, headers, this.#context);
    this.#download?.end();
    if (this.#handler) this.#handler.onUpgrade?.(status, headers, socket);
    else socket.destroy();
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void, text: string): boolean {
    if (this.#handler && status >= 200) this.#observer.onHead(status, headers, this.#context);
    const { scrub } = this.#observer;
    const passed = scrub
      ? headers.map((value, i) =>
          i % 2 === 1 && String(headers[i - 1]).toLowerCase() === "location"
            ? Buffer.from(scrub(value.toString("latin1")), "latin1")
            : value,
        )
      : headers;
    const onResume = this.#download ? () => this.#resume(resume) : resume;
    return this.#flow(this.#handler?.onHeaders(status, passed, onResume, text));
  }

  onData(chunk: Buffer): boolean {
    return this.#flow(this.#handler?.onData(chunk));
  }

  onComplete(trailers: string[] | null): void {
    this.#ended = true;
    this.#download?.end();
    this.#handler?.onComplete(trailers);
  }

  onError(error: Error): void {
    this.#ended = true;
    if (this.#handler) this.#observer.onFailure(error, this.#context);
    this.#download?.end();
    this.#handler?.onError(error);
  }

  /** A relay that was dropped has no say in a later attempt's body. */
  get #download(): Download | undefined {
    return this.#handler && this.#observer.download;
  }

  #flow(wantsMore = true): boolean {
    this.#paused = !wantsMore;
    if (this.#paused) this.#download?.pause(() => this.#paused);
    return wantsMore;
  }

  #resume(resume: () => void): void {
    this.#paused = false;
    resume();
  }
}
