import { OAuth2Error } from "../../errors.js";
import type { OAuth2Settings } from "../../settings/settings.js";

/** The proxy for HTTPS, from the setting or the environment. */
export function proxyOf({ proxy }: OAuth2Settings): string | undefined {
  if (proxy === false) return undefined;
  const url = [proxy, variable("https_proxy")].find(Boolean)?.trim();
  // As curl does, take "host:port" for an HTTP proxy.
  return url && !url.includes("://") ? `http://${url}` : url;
}

/** Whether the runtime's `fetch`, left to itself, would send such URLs to the environment's proxy. */
export function hasRuntimeProxy(scheme: "http" | "https"): boolean {
  const { versions, env, execArgv } = process;
  if (versions.bun ?? versions.deno) {
    return Boolean(variable(`${scheme}_proxy`) ?? variable("all_proxy"));
  }
  const isOn =
    env.NODE_USE_ENV_PROXY === "1" ||
    [...execArgv, env.NODE_OPTIONS].some((options) => options?.includes("--use-env-proxy"));
  return isOn && Boolean(variable(`${scheme}_proxy`) ?? variable("http_proxy"));
}

export function noProxyList(): string[] {
  return (
    variable("no_proxy")
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? []
  );
}

/** An entry of NO_PROXY is `*`, or a host with its subdomains, and may name a port. */
export function isExempt({ protocol, hostname, port }: URL, noProxy: readonly string[]): boolean {
  const names = [`.${hostname}`, `.${hostname}:${port || (protocol === "http:" ? 80 : 443)}`];
  return noProxy.some((entry) => {
    const suffix = `.${entry.replace(/^\*?\./, "")}`;
    return entry === "*" || names.some((name) => name.endsWith(suffix));
  });
}

/** It has no cause, which could quote the proxy's password. */
export function unusableProxy(): OAuth2Error {
  return new OAuth2Error(
    "invalid_settings",
    `The proxy's URL, from "proxy" or HTTPS_PROXY, cannot be used. It must be HTTP or HTTPS, ` +
      `with its password percent-encoded. Set "proxy" to false to go without.`,
  );
}

function variable(name: string): string | undefined {
  return [process.env[name], process.env[name.toUpperCase()]].find(Boolean);
}
