import { OAuth2Error } from "../../errors.js";
import type { OAuth2Settings } from "../../settings/settings.js";

export type Transport = (url: string, init: RequestInit) => Promise<Response>;

/** The client's `fetch`, through its proxy and with its certificates. It changes no global. */
export function createTransport(settings: OAuth2Settings): Transport {
  // Looked up at each call, so that nock and instrumentation see the request.
  const send: Transport = settings.fetch ?? ((url, init) => fetch(url, init));
  const proxy = proxyOf(settings);
  if (!proxy && !settings.tls) return send;

  let dispatcher: RequestInit["dispatcher"];
  return async (url, init) => {
    // Plain HTTP is for loopback, where a proxy has no business seeing tokens.
    if (url.startsWith("http:")) return send(url, init);
    if (!dispatcher) {
      const { createDispatcher } = await import("./dispatcher.js").catch(undiciFailed);
      dispatcher ??= createDispatcher(proxy, settings.tls);
    }
    return send(url, { ...init, dispatcher: init.dispatcher ?? dispatcher });
  };
}

function undiciFailed(cause: unknown): never {
  throw new OAuth2Error(
    "invalid_settings",
    `A proxy or "tls" needs undici, which did not load. In an ES module bundle, leave it ` +
      "external, or define `require` with createRequire.",
    { cause },
  );
}

function proxyOf({ proxy }: OAuth2Settings): string | undefined {
  if (proxy === false) return undefined;
  const url = [proxy, process.env.https_proxy, process.env.HTTPS_PROXY].find(Boolean)?.trim();
  // As curl does, take "host:port" for an HTTP proxy.
  return url && !url.includes("://") ? `http://${url}` : url;
}
