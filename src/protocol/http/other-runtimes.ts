// The `fetch` of Bun and of Deno ignores `dispatcher`, and reads the environment's proxy by itself.
import { OAuth2Error } from "../../errors.js";
import { besideDefaults, withCertificates, type Pem } from "./certificates.js";
import type { Connector, Route } from "./connector.js";
import { isExempt, noProxyList, unusableProxy } from "./proxy.js";

interface DenoClient {
  close(): void;
}
declare const Deno: { createHttpClient(options: object): DenoClient };
declare const Bun: object;

export function bunConnector(pem: Pem | undefined): Connector {
  const tls = pem && withCertificates(pem, (all) => ({ ...all, ca: besideDefaults(all.ca) }));
  return {
    optionsFor({ url, proxy, avoidsProxy }) {
      if (proxy) return { tls, proxy: checkProxy(proxy) };
      if (!avoidsProxy) return { tls };
      // Versions from before FetchSession take `proxy: false` for no option at all.
      if (!("FetchSession" in Bun) && !isExempt(url, noProxyList())) {
        throw cannotAvoidProxy("This version of Bun", url);
      }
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
    optionsFor(route) {
      const proxy = denoProxy(route);
      const key = JSON.stringify({ proxy });
      const client = clients.get(key) ?? Deno.createHttpClient({ ...tls, proxy });
      clients.set(key, client);
      return { client };
    },
    close: () => clients.forEach((client) => client.close()),
  };
}

function denoProxy({ url, proxy, avoidsProxy }: Route): object | undefined {
  if (proxy) return { url: checkProxy(proxy) };
  if (!avoidsProxy) return undefined;
  // Deno has no option for no proxy. Plain HTTP can name the server itself as the way there.
  if (url.protocol === "https:") throw cannotAvoidProxy("Deno", url);
  return { transport: "tcp", hostname: url.hostname, port: Number(url.port || 80) };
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

function cannotAvoidProxy(runtime: string, { protocol, hostname }: URL): OAuth2Error {
  const wish = protocol === "https:" ? `honour "proxy: false"` : "send plain HTTP directly";
  return new OAuth2Error(
    "unsupported",
    `${runtime} cannot ${wish} while the environment names a proxy. Add ${hostname} to NO_PROXY.`,
  );
}
