import { OAuth2Error } from "../../errors.js";
import { invalidSettings } from "../../settings/rules.js";
import { printable } from "../../text/printable.js";
import { isSecure, parseUrl } from "../../text/url.js";

// One slash, and no second one that the URL parser would find behind a tab or a line break.
const PATH = /^\/(?![/\\\t\n\r])/;

/** Resolves URLs, and knows which of them may get the token. */
export class Origins {
  /** Each with a closing slash, so that no longer host, port or user name can match. */
  readonly #prefixes: readonly string[];
  readonly #origins: ReadonlySet<string>;
  readonly #base: URL | undefined;
  readonly #basePrefix: string | undefined;

  constructor(
    baseUrl: string | URL | undefined,
    origins: readonly (string | URL)[] = [],
    allowHttp: readonly string[] = [],
  ) {
    const base = baseUrl === undefined ? undefined : new URL(baseUrl);
    const urls = origins.map((origin) => new URL(origin));
    if (base) checkSecure("baseUrl", base, allowHttp);
    for (const url of urls) checkSecure("origins", url, allowHttp);
    if (base && /[?#]/.test(base.href)) {
      throw invalidSettings("DataLoader", `"baseUrl" must have no query or fragment.`);
    }
    if (urls.some((url) => url.href !== `${url.origin}/`)) {
      throw invalidSettings(
        "DataLoader",
        `"origins" takes a scheme, host and port, with no path: the whole origin gets the token.`,
      );
    }
    this.#base = base;
    this.#basePrefix = base?.href.replace(/\/+$/, "");
    this.#origins = new Set((base ? [base, ...urls] : urls).map((url) => url.origin));
    this.#prefixes = [...this.#origins].map((origin) => `${origin}/`);
  }

  /** An absolute URL with a canonical origin. The common forms are not parsed. */
  resolve(input: string): string {
    if (this.#basePrefix !== undefined && PATH.test(input)) return this.#basePrefix + input;
    if (this.allows(input)) return input;

    const base = /^(?:[?#]|$)/.test(input)
      ? this.#base?.href
      : this.#basePrefix && `${this.#basePrefix}/`;
    if (!URL.canParse(input, base)) {
      const hint = base ? "" : ` A relative one needs the "baseUrl" setting.`;
      throw invalidSettings("DataLoader", `the request's URL is not valid.${hint}`);
    }
    const url = new URL(input, base);
    if (url.username || url.password) {
      throw invalidSettings("DataLoader", "the request's URL must have no user name or password.");
    }
    return url.href;
  }

  /** Takes a URL from `resolve`, or a parsed one's `href`. */
  allows(url: string): boolean {
    return this.#prefixes.some((prefix) => url.startsWith(prefix));
  }

  /** The canonical form of an origin however it is spelt, if it is one of these. */
  match(origin: string | URL | undefined): string | undefined {
    if (typeof origin === "string" && this.#origins.has(origin)) return origin;
    const canonical = parseUrl(origin)?.origin;
    return canonical !== undefined && this.#origins.has(canonical) ? canonical : undefined;
  }

  check(url: string): void {
    if (this.allows(url)) return;
    const { protocol, host } = new URL(url);
    throw new OAuth2Error(
      "origin_not_allowed",
      `This loader does not sign requests to ${printable(`${protocol}//${host}`)}. ` +
        `Add it to "origins", or pass "auth: false" to send the request without a token.`,
    );
  }
}

function checkSecure(setting: string, url: URL, allowHttp: readonly string[]): void {
  const refuse = (problem: string): never => {
    throw invalidSettings("DataLoader", `"${setting}" must ${problem}`);
  };
  if (url.username || url.password) refuse("have no user name or password.");
  if (isSecure(url, allowHttp)) return;
  if (url.protocol !== "http:") refuse("be an HTTPS URL.");
  refuse(
    "be an HTTPS URL, or HTTP on loopback. If the network to that host is private, " +
      `add "${printable(url.hostname)}" to "allowHttp".`,
  );
}
