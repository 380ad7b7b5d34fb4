import { createHash } from "node:crypto";
import { OAuth2Error } from "../../errors.js";
import type { TlsSettings } from "../../settings/settings.js";
import { pemOf, type Pem } from "./certificates.js";
import type { Connector, Route } from "./connector.js";
import { bunConnector, denoConnector } from "./other-runtimes.js";

/** One TLS context and connection pool, for as long as a client holds on to it. */
export interface Connections {
  optionsFor(route: Route): Promise<object>;
}

const shared = new Map<string, WeakRef<Connections>>();
const dropped = new FinalizationRegistry<{ key: string; connector: Promise<Connector> }>(
  ({ key, connector }) => {
    if (!shared.get(key)?.deref()) shared.delete(key);
    connector.then((unused) => unused.close()).catch(() => undefined);
  },
);

/** The same for all clients with equal settings, since a TLS context takes over a megabyte. */
export function connectionsFor(proxy: string | undefined, tls?: TlsSettings): Connections {
  const pem = tls && pemOf(tls);
  const key = createHash("sha256").update(JSON.stringify({ proxy, pem })).digest("base64");
  const known = shared.get(key)?.deref();
  if (known) return known;

  const connector = createConnector(pem);
  const connections: Connections = {
    optionsFor: async (route) => (await connector).optionsFor(route),
  };
  shared.set(key, new WeakRef(connections));
  dropped.register(connections, { key, connector });
  return connections;
}

async function createConnector(pem: Pem | undefined): Promise<Connector> {
  if (process.versions.bun) return bunConnector(pem);
  if (process.versions.deno) return denoConnector(pem);
  if ("WebSocketPair" in globalThis) {
    throw new OAuth2Error(
      "unsupported",
      `workerd's fetch cannot honour ${pem ? `"tls"` : `"proxy" or HTTPS_PROXY`}. ` +
        `Leave it out, and give "fetch" a binding that does the job.`,
    );
  }
  const { undiciConnector } = await import("./dispatcher.js").catch(undiciFailed);
  return undiciConnector(pem);
}

function undiciFailed(cause: unknown): never {
  throw new OAuth2Error(
    "invalid_settings",
    `A proxy or "tls" needs undici, which did not load. In an ES module bundle, leave it ` +
      "external, or define `require` with createRequire.",
    { cause },
  );
}
