import { calls, type InterceptedRequest, type Interceptor } from "../hooks/interceptors.js";
import { runHook } from "../hooks/run-hook.js";
import type { LoaderState } from "../loader-state.js";
import type { Call } from "../queue/call.js";
import { snapshot } from "./body.js";
import { headerRecord, normalMethod, type OutgoingRequest } from "./request.js";

/** The request as the interceptors leave it. Each attempt starts again from the caller's request. */
export async function intercept(
  { origins, queue }: LoaderState,
  call: Call,
  outgoing: OutgoingRequest,
  interceptors: readonly Interceptor[],
): Promise<OutgoingRequest> {
  const request: InterceptedRequest = {
    url: new URL(outgoing.url),
    method: outgoing.method,
    headers: new Headers(outgoing.headers),
    body: snapshot(outgoing.body),
    attempt: call.attempts + 1,
    redirected: call.redirects > 0,
    get signal() {
      return call.signal;
    },
  };
  calls.set(request, call);
  await queue.hold(call, () =>
    runHook("An interceptor", async () => {
      for (const interceptor of interceptors) if (!call.cancelled) await interceptor(request);
    }),
  );
  const url = origins.resolve(String(request.url));
  if (outgoing.signed) origins.check(url);
  const method = normalMethod(request.method);
  return { ...outgoing, url, method, headers: headerRecord(request.headers), body: request.body };
}
