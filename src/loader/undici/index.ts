import type { Dispatcher } from "undici";
import { OAuth2Error } from "../../errors.js";
import { invalidSettings } from "../../settings/rules.js";
import { stateByLoader } from "../loader-state.js";
import type { DataLoader } from "../data-loader.js";
import { DispatchCall } from "./dispatch-call.js";
import { fail } from "./handlers.js";

/**
 * Gives an undici `Agent` a loader's signing, queue and handling of refused tokens:
 * `new Agent().compose(interceptor(loader))`. Requests to other origins pass untouched.
 */
export function interceptor(loader: DataLoader): Dispatcher.DispatcherComposeInterceptor {
  const state = stateByLoader.get(loader);
  if (!state) throw invalidSettings("interceptor", "the argument must be a DataLoader.");
  if (process.versions.bun) {
    throw new OAuth2Error(
      "unsupported",
      "grantline/undici cannot sign requests on Bun, which replaces undici with a module that " +
        "ignores dispatchers. Use loader.fetch.",
    );
  }

  // As the global dispatcher, it also sees the request for the very token that others wait for.
  const { ownCalls } = state.source;
  const isOwnCall = (origin: string, { method, path }: Dispatcher.DispatchOptions): boolean =>
    ownCalls.size > 0 &&
    [...ownCalls].some((call) => call.method === method && call.url === origin + path);

  return (dispatch) => (options, handler) => {
    const origin = state.origins.match(options.origin);
    if (origin && !isOwnCall(origin, options)) {
      return new DispatchCall(state, dispatch, origin, options, handler).start();
    }
    if (options.origin) return dispatch(options, handler);
    // A Pool or a Client does not tell its interceptors where it connects.
    fail(handler, invalidSettings("interceptor", `a request needs an "origin" to be signed.`));
    return true;
  };
}
