import { is, rule } from "../settings/rules.js";
import { parseUrl } from "../text/url.js";

function parseAddress(value: unknown): URL | undefined {
  const text = typeof value === "string" ? value.trim() : "";
  const hasScheme = text.includes("://");
  // The URL parser would make a host of "/realms" or of the "https" in "https//id.example".
  if (/[\s?#\\]/.test(text) || (!hasScheme && /^(\/|https?[:/])/i.test(text))) return undefined;
  const url = parseUrl(hasScheme ? text : `https://${text}`);
  return is.secureUrl.test(url) ? url : undefined;
}

/** A server's address that may have a path, with or without its scheme and last slash. */
export const address = rule(
  "a host name or an HTTPS URL (HTTP only on loopback), with no query or user name",
  (value) => parseAddress(value) !== undefined,
);

/** The same, for a server that is always at the root of its host. */
export const host = rule(
  "a host name or an HTTPS URL (HTTP only on loopback), with no path, query or user name",
  (value) => /^\/+$/.test(parseAddress(value)?.pathname ?? ""),
);

/** The one spelling of an address that has passed its rule: with a scheme, without a last slash. */
export function baseOf(text: string): string {
  return String(parseAddress(text)).replace(/(?<!\/)\/+$/, "");
}
