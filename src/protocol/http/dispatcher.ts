import { createSecureContext } from "node:tls";
import { Agent, ProxyAgent, type Dispatcher } from "undici";
import { besideDefaults, withCertificates, type Pem } from "./certificates.js";
import type { Connector } from "./connector.js";
import { withOneLength } from "./content-length.js";
import { unusableProxy } from "./proxy.js";

/** Node's `fetch` takes an undici dispatcher. This module loads undici, so import it lazily. */
export function undiciConnector(pem: Pem | undefined): Connector {
  const connect =
    pem &&
    withCertificates(pem, ({ ca, cert, key }) => ({
      secureContext: createSecureContext({ ca: besideDefaults(ca), cert, key }),
    }));
  let direct: Dispatcher | undefined;
  let proxied: Dispatcher | undefined;
  return {
    optionsFor: ({ proxy }) => ({
      dispatcher: proxy
        ? (proxied ??= forNodeFetch(createProxyAgent(proxy, connect)))
        : (direct ??= forNodeFetch(new Agent({ connect }))),
    }),
    close() {
      for (const agent of [direct, proxied]) agent?.close(() => undefined);
    },
  };
}

function createProxyAgent(uri: string, connect: object | undefined): ProxyAgent {
  try {
    return new ProxyAgent({ uri, requestTls: connect, proxyTls: connect });
  } catch {
    throw unusableProxy();
  }
}

/** Not with `compose`, which would convert each handler and encode each header again. */
function forNodeFetch(agent: Dispatcher): Dispatcher {
  const dispatch = agent.dispatch.bind(agent);
  agent.dispatch = (options, handler) =>
    dispatch({ ...options, headers: withOneLength(options.headers) }, handler);
  return agent;
}
