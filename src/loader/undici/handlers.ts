import type { Dispatcher } from "undici";
import { ControllerRelay } from "./controller-relay.js";
import { RawRelay, type RawHandler } from "./raw-relay.js";
import type { Abort, ResponseObserver, Relay } from "./relay.js";

/** Speaks the handler's own interface, since converting would parse and encode every header. */
export function relayTo(
  handler: Dispatcher.DispatchHandler,
  observer: ResponseObserver,
): Relay & Dispatcher.DispatchHandler {
  return isRaw(handler) ? new RawRelay(handler, observer) : new ControllerRelay(handler, observer);
}

/** Lets the handler abort a request that undici does not have yet. */
export function offerAbort(handler: Dispatcher.DispatchHandler, abort: Abort): void {
  if (isRaw(handler)) handler.onConnect(abort);
  else handler.onRequestStart?.(idleController(abort), {});
}

export function fail(handler: Dispatcher.DispatchHandler, error: Error): void {
  if (isRaw(handler)) handler.onError(error);
  else handler.onResponseError?.(idleController(ignore), error);
}

/** So that a retry or a redirect which the handler starts still descends from a reactor's action. */
export function inThisContext(handler: Dispatcher.DispatchHandler): Dispatcher.DispatchHandler {
  const context = new (process.getBuiltinModule("node:async_hooks").AsyncResource)("grantline");
  return new Proxy(handler, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      return typeof member === "function"
        ? context.bind(member.bind(target) as () => unknown)
        : member;
    },
  });
}

function isRaw(handler: object): handler is RawHandler {
  return (handler as Partial<RawHandler>).onError !== undefined;
}

function ignore(): void {
  // Nothing is under way.
}

function idleController(abort: Abort): Dispatcher.DispatchController {
  return { abort, pause: ignore, resume: ignore, aborted: false, paused: false, reason: null };
}
