import type { Duplex } from "node:stream";
import type { Dispatcher } from "undici";
import type { Download } from "../queue/download.js";
import { abortSoon, type ResponseObserver, type ParsedHeaders, type Relay } from "./relay.js";

type Controller = Dispatcher.DispatchController;

/** For handlers of undici's newer interface, such as those of its own interceptors. */
export class ControllerRelay implements Relay, Dispatcher.DispatchHandler {
  #handler: Dispatcher.DispatchHandler | undefined;
  readonly #observer: ResponseObserver;
  #controller: Controller | undefined;
  #context: unknown;
  #ended = false;

  constructor(handler: Dispatcher.DispatchHandler, observer: ResponseObserver) {
    this.#handler = handler;
    this.#observer = observer;
  }

  drop(): void {
    this.#handler = undefined;
    abortSoon(
      (reason) => reason && this.#controller?.abort(reason),
      () => this.#ended,
    );
  }

  onRequestStart(controller: Controller, context: unknown): void {
    this.#controller = controller;
    this.#context = context;
    if (this.#handler) this.#handler.onRequestStart?.(controller, context);
    else controller.abort(new Error("The request was cancelled."));
  }

  onRequestUpgrade(
    controller: Controller,
    status: number,
    headers: ParsedHeaders,
    socket: Duplex,
  ): void {
    if (this.#handler) this.#observer.onHead(status, headers, this.#context);
    this.#download?.end();
    if (this.#handler) this.#handler.onRequestUpgrade?.(controller, status, headers, socket);
    else socket.destroy();
  }

  onResponseStart(
    controller: Controller,
    status: number,
    headers: ParsedHeaders,
    text?: string,
  ): void {
    if (this.#handler && status >= 200) this.#observer.onHead(status, headers, this.#context);
    const { scrub } = this.#observer;
    const { location } = headers;
    const passed = scrub && location ? { ...headers, location: scrub(String(location)) } : headers;
    this.#handler?.onResponseStart?.(controller, status, passed, text);
    this.#notePause(controller);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    this.#handler?.onResponseData?.(controller, chunk);
    this.#notePause(controller);
  }

  onResponseEnd(controller: Controller, trailers: ParsedHeaders): void {
    this.#ended = true;
    this.#download?.end();
    this.#handler?.onResponseEnd?.(controller, trailers);
  }

  onResponseError(controller: Controller, error: Error): void {
    this.#ended = true;
    if (this.#handler) this.#observer.onFailure(error, this.#context);
    this.#download?.end();
    this.#handler?.onResponseError?.(controller, error);
  }

  /** A relay that was dropped has no say in a later attempt's body. */
  get #download(): Download | undefined {
    return this.#handler && this.#observer.download;
  }

  #notePause(controller: Controller): void {
    if (this.#download && controller.paused) this.#download.pause(() => controller.paused);
  }
}
