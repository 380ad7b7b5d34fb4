export function parseUrl(value: unknown): URL | undefined {
  if (value instanceof URL) return value;
  return typeof value === "string" && URL.canParse(value) ? new URL(value) : undefined;
}

export function isLoopback({ hostname }: URL): boolean {
  return hostname === "localhost" || hostname === "[::1]" || /^127(\.\d+){3}$/.test(hostname);
}

/** Whether a secret may travel to this URL: HTTPS, or plain HTTP to loopback or an allowed host. */
export function isSecure(url: URL, allowHttp: readonly string[] = []): boolean {
  if (url.protocol !== "http:") return url.protocol === "https:";
  return isLoopback(url) || isListed(url, allowHttp);
}

function isListed({ hostname }: URL, hosts: readonly string[]): boolean {
  return hosts.some((host) => host.toLowerCase() === hostname);
}

/** A URL for a message, without the parts that may hold secrets. */
export function displayUrl(url: URL | string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** Whether to use a URL that a server named. A remote one may name loopback only if it is allowed. */
export function isSafeReferral(
  referrer: string,
  target: unknown,
  allowHttp: readonly string[] = [],
): target is string {
  const url = typeof target === "string" ? parseUrl(target) : undefined;
  if (!url || !isSecure(url, allowHttp)) return false;
  return !isLoopback(url) || isLoopback(new URL(referrer)) || isListed(url, allowHttp);
}
