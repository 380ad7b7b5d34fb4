import type { Credential } from "../../lifecycle/credential-source.js";
import { checkSettings, invalidSettings, is, rule, type Rules } from "../../settings/rules.js";
import { SecretFinder } from "../../text/hide-secrets.js";

/** Where a request carries its token: in a header, or in the query. */
export interface TokenPlacement {
  /** The header's name. Default `Authorization`. */
  header?: string;
  /** The word before the token; `""` for none. Default: its type in `Authorization`, else none. */
  scheme?: string;
  /** The name of a query parameter to use in place of a header. */
  query?: string;
}

const word = is.matching("a header's name", /^[\w!#$%&'*+.^`|~-]+$/);

const rules: Rules<TokenPlacement> = {
  header: word,
  scheme: rule("one word, or empty", (value) => value === "" || word.test(value)),
  query: is.text,
};

/** Puts a token on a request, and keeps it out of the URLs that redirects lead to. */
export class Signer {
  /** In lower case. Absent when the token goes in the query. */
  readonly header: string | undefined;
  readonly query: string | undefined;
  /** Whether the token is somewhere that other code would not know to strip on a redirect. */
  readonly isCustom: boolean;
  readonly #scheme: string | undefined;

  constructor(placement: TokenPlacement = {}) {
    checkSettings("DataLoader tokenPlacement", placement, rules);
    const { header = "authorization", scheme, query } = placement;
    if (query !== undefined && (placement.header ?? scheme) !== undefined) {
      throw invalidSettings("DataLoader tokenPlacement", `"query" excludes "header" and "scheme".`);
    }
    this.header = query === undefined ? header.toLowerCase() : undefined;
    this.isCustom = this.header !== "authorization";
    this.#scheme = scheme ?? (this.isCustom ? "" : undefined);
    this.query = query;
  }

  headerValue({ authorization, accessToken }: Credential): string {
    if (this.#scheme === undefined) return authorization;
    return this.#scheme === "" ? accessToken : `${this.#scheme} ${accessToken}`;
  }

  /** Takes a URL or a path, and adds the token if it belongs in the query. */
  signUrl(url: string, { accessToken }: Credential): string {
    const name = this.query;
    if (name === undefined) return url;
    return editQuery(url.replace(/#.*/s, ""), (pairs) => [
      ...pairs.filter((pair) => !new URLSearchParams(pair).has(name)),
      `${encodeURIComponent(name)}=${encodeURIComponent(accessToken)}`,
    ]);
  }

  /** A `Location` without the token, which servers echo whole or inside a return address. */
  scrub(location: string, { accessToken }: Credential): string {
    if (!this.isCustom) return location;
    const echo = new SecretFinder(accessToken);
    return echo.replace(
      editQuery(location, (pairs) => pairs.filter((pair) => !echo.isIn(pair))),
      "",
    );
  }
}

/** Leaves the other parameters byte for byte, as `URLSearchParams` would not. */
function editQuery(url: string, edit: (pairs: string[]) => string[]): string {
  const [, path = "", query, fragment = ""] = /^([^?#]*)(?:\?([^#]*))?(.*)$/s.exec(url) ?? [];
  const pairs = edit(query ? query.split("&") : []);
  return path + (pairs.length > 0 ? `?${pairs.join("&")}` : "") + fragment;
}
