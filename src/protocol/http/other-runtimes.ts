// The `fetch` of Bun and of Deno ignores `dispatcher`, and reads the environment's proxy by itself.
// Each reads NO_PROXY in a way of its own, so it is told the route that was chosen here.
import { OAuth2Error } from "../../errors.js";
import { besideDefaults, withCertificates, type Pem } from "./certificates.js";
import type { Connector } from "./connector.js";
import { isExempt, noProxyList, unusableProxy } from "./proxy.js";

interface DenoClient {
  close(): void;
}
declare const Deno: { createHttpClient(options: object): DenoClient };
declare const Bun: object;

export function bunConnector(pem: Pem | undefined): Connector {
  const tls = pem && withCertificates(pem, (all) => ({ ...all, ca: besideDefaults(all.ca) }));
  // Versions from before FetchSession pass over a `proxy` that is not a string.
  const isCurrent = "FetchSession" in Bun;
  return {
    optionsFor({ url, proxy, avoidsProxy }) {
      if (proxy) {
        const href = checkProxy(proxy);
        return { tls, proxy: isCurrent ? { url: href, respectNoProxy: false } : href };
      }
      if (!avoidsProxy) return { tls };
      if (!isCurrent && !isExempt(url, noProxyList())) throw cannotAvoidProxy(url);
      return { tls, proxy: false };
    },
    // Bun keeps the pools itself, one for each set of options.
    close: () => undefined,
  };
}

export function denoConnector(pem: Pem | undefined): Connector {
  const tls = pem && withCertificates(pem, ({ ca, cert, key }) => ({ caCerts: ca, cert, key }));
  const clients = new Map<string, DenoClient>();
  return {
    optionsFor({ url, proxy, avoidsProxy }) {
      const exemptHost = avoidsProxy ? url.hostname.replace(/[[\]]/g, "") : "";
      const key = proxy ?? exemptHost;
      const create = (): DenoClient =>
        Deno.createHttpClient({ ...tls, proxy: proxy && { url: checkProxy(proxy) } });
      const client = clients.get(key) ?? withNoProxy(exemptHost, create);
      clients.set(key, client);
      return { client };
    },
    close: () => clients.forEach((client) => client.close()),
  };
}

/** Deno has no option for no proxy, but a client keeps the NO_PROXY under which it was made. */
function withNoProxy(host: string, create: () => DenoClient): DenoClient {
  const { NO_PROXY } = process.env;
  process.env.NO_PROXY = host;
  try {
    return create();
  } finally {
    if (NO_PROXY === undefined) delete process.env.NO_PROXY;
    else process.env.NO_PROXY = NO_PROXY;
  }
}

function checkProxy(proxy: string): string {
  try {
    const { protocol, username, password, href } = new URL(proxy);
    decodeURIComponent(username + password);
    if (/^https?:$/.test(protocol)) return href;
  } catch {
    // Reported below.
  }
  throw unusableProxy();
}

function cannotAvoidProxy({ protocol, hostname }: URL): OAuth2Error {
  const wish = protocol === "https:" ? `honour "proxy: false"` : "send plain HTTP directly";
  return new OAuth2Error(
    "unsupported",
    `This version of Bun cannot ${wish} while the environment names a proxy. Add ${hostname} to NO_PROXY.`,
  );
}
