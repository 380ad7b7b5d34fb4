import { rule, secureUrl } from "../settings/rules.js";
import { parseUrl } from "../text/url.js";

const PRIVATE_HOST =
  /^[^.]+$|\.(internal|local|localhost|test)$|^(10\.\d+|192\.168|172\.(1[6-9]|2\d|3[01]))\.\d+\.\d+$/;

function parseAddress(value: unknown): URL | undefined {
  const text = typeof value === "string" ? value.trim() : "";
  const hasScheme = text.includes("://");
  // The URL parser would make a host of "/realms" or of the "https" in "https//id.example".
  if (/[\s?#\\]/.test(text) || (!hasScheme && /^(\/|https?[:/])/i.test(text))) return undefined;
  const url = parseUrl(hasScheme ? text : `https://${text}`);
  // Whether a private host may be plain HTTP is for the grant's "allowHttp" to say.
  const isPrivate = url && PRIVATE_HOST.test(url.hostname);
  return secureUrl(isPrivate ? [url.hostname] : []).test(url) ? url : undefined;
}

/** A server's address that may have a path, with or without its scheme and last slash. */
export const address = rule(
  "a host name or an HTTPS URL (HTTP only for a private host), with no query or user name",
  (value) => parseAddress(value) !== undefined,
);

/** The same, for a server that is always at the root of its host. */
export const host = rule(
  "a host name or an HTTPS URL (HTTP only for a private host), with no path, query or user name",
  (value) => /^\/+$/.test(parseAddress(value)?.pathname ?? ""),
);

/** The one spelling of an address that has passed its rule: with a scheme, without a last slash. */
export function baseOf(text: string): string {
  return String(parseAddress(text)).replace(/(?<!\/)\/+$/, "");
}
