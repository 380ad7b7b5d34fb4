export function parseUrl(value: unknown): URL | undefined {
  if (value instanceof URL) return value;
  return typeof value === "string" && URL.canParse(value) ? new URL(value) : undefined;
}

export function isLoopback({ hostname }: URL): boolean {
  return hostname === "localhost" || hostname === "[::1]" || /^127(\.\d+){3}$/.test(hostname);
}

/** Whether a secret may travel to this URL: HTTPS, or plain HTTP that stays on the machine. */
export function isSecure(url: URL): boolean {
  return url.protocol === "https:" || (url.protocol === "http:" && isLoopback(url));
}

/** A URL for a message, without the parts that may hold secrets. */
export function displayUrl(url: URL | string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** Whether to use a URL that a server named. Only a loopback server may name a loopback one. */
export function isSafeReferral(referrer: string, target: unknown): target is string {
  const url = typeof target === "string" ? parseUrl(target) : undefined;
  return url !== undefined && isSecure(url) && (!isLoopback(url) || isLoopback(new URL(referrer)));
}
