import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import tls from "node:tls";
import { EnvHttpProxyAgent, Agent } from "undici";
import { OAuth2Error } from "../../errors.js";
import type { TlsSettings } from "../../settings/settings.js";
import { decodePem } from "../keys.js";
import { safeCopy } from "./network-error.js";

type FetchDispatcher = NonNullable<RequestInit["dispatcher"]>;

/** An undici dispatcher for one client. This module loads undici, so import it lazily. */
export function createDispatcher(
  proxy: string | undefined,
  settings?: TlsSettings,
): FetchDispatcher {
  const connect = settings && { secureContext: createSecureContext(settings) };
  const agent = proxy ? createProxyAgent(proxy, connect) : new Agent({ connect });
  // Node's types describe an older undici, whose `fetch` works with this one's dispatchers.
  return agent as unknown as FetchDispatcher;
}

function createProxyAgent(proxy: string, connect: object | undefined): EnvHttpProxyAgent {
  const noProxy = [process.env.no_proxy, process.env.NO_PROXY].find(Boolean) ?? "";
  const tlsOptions = { connect, requestTls: connect, proxyTls: connect };
  try {
    return new EnvHttpProxyAgent({ httpsProxy: proxy, httpProxy: "", noProxy, ...tlsOptions });
  } catch {
    // With no cause, which could quote the proxy's password.
    throw new OAuth2Error(
      "invalid_settings",
      `The proxy's URL, from "proxy" or HTTPS_PROXY, cannot be used. It must be HTTP or HTTPS, ` +
        `with its password percent-encoded. Set "proxy" to false to go without.`,
    );
  }
}

function createSecureContext({ ca, cert, key, passphrase }: TlsSettings): tls.SecureContext {
  try {
    const extra = [ca ?? []].flat().map(decodePem);
    // OpenSSL would pass over an unreadable authority without a word.
    for (const pem of extra) new X509Certificate(pem);
    return tls.createSecureContext({
      ca: ca && [...defaultAuthorities(), ...extra],
      cert: cert && decodePem(cert),
      key: key && decodePem(key),
      passphrase,
    });
  } catch (error) {
    const cause = safeCopy(error, [passphrase ?? ""]);
    const message = `The "tls" setting cannot be used (${cause?.message ?? "unreadable"}). It takes PEM.`;
    throw new OAuth2Error("invalid_settings", message, { cause });
  }
}

/** Node's `ca` option replaces what it trusts by default, so that has to be listed again. */
function defaultAuthorities(): readonly string[] {
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  if (getCACertificates) return getCACertificates();
  try {
    return [...tls.rootCertificates, readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? "", "utf8")];
  } catch {
    return tls.rootCertificates;
  }
}
