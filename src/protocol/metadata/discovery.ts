import type { AuthorizationServer as Metadata } from "oauth4webapi";
import { isOutage, OAuth2Error } from "../../errors.js";
import { printable, trimPasted } from "../../text/printable.js";
import { firstText, invalidResponse, withAdvice, type Members } from "../http/reply.js";

export type { Metadata };
export type GetJson = (url: string) => Promise<Members>;

const WELL_KNOWN = /\/\.well-known\/(openid-configuration|oauth-authorization-server)(\/$)?/;
const TENANT = "{tenantid}";

/** The issuer that a pasted value means: it may be padded, or be the address of the metadata. */
export function issuerFrom(pasted: string): string {
  return trimPasted(pasted).replace(WELL_KNOWN, "");
}

/** Fetches a server's metadata, and checks that it is that issuer's own. */
export async function discover(issuer: string, pasted: string, get: GetJson): Promise<Metadata> {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, "");
  const locations = new Set([
    `${origin}${path}/.well-known/openid-configuration`,
    `${origin}/.well-known/oauth-authorization-server${path}`,
    `${origin}/.well-known/openid-configuration${path}`,
  ]);
  const metadata = await firstThatAnswers(
    [...locations].map((url) => async () => {
      const members = await get(url);
      if (!firstText(members.issuer)) throw invalidResponse(`${url} names no issuer.`);
      return members as Metadata;
    }),
    `Discovery failed: check "issuer", or set the endpoints by hand.`,
  );

  // Neither a bare host nor the metadata's address tells of a last slash. No other difference passes.
  const expected = issuerFrom(pasted);
  const bare = expected.replace(/\/$/, "");
  const spellings = bare === origin || WELL_KNOWN.test(pasted) ? [bare, `${bare}/`] : [expected];
  if (spellings.some((spelling) => issuerMatches(spelling, metadata.issuer))) return metadata;
  throw issuerMismatch("The server's metadata", expected, metadata.issuer);
}

/** Tries each source in turn. An outage ends the search; if none answers, the first one's error. */
export async function firstThatAnswers<T>(
  sources: (() => Promise<T>)[],
  advice: string,
): Promise<T> {
  const failures: OAuth2Error[] = [];
  for (const source of sources) {
    try {
      return await source();
    } catch (error) {
      if (!(error instanceof OAuth2Error) || isOutage(error) || error.code === "invalid_settings")
        throw error;
      failures.push(error);
    }
  }
  const { message = "", status } = failures[0] ?? {};
  throw withAdvice(invalidResponse(message, { status, cause: failures[0] }), advice);
}

/** Exact comparison, except that `{tenantid}` stands for any one tenant. */
export function issuerMatches(expected: string, actual: string): boolean {
  const [before = "", after] = expected.split(TENANT);
  if (after === undefined || expected === actual) return expected === actual;
  const tenant = actual.slice(before.length, actual.length - after.length);
  return /^[\w-]+$/.test(tenant) && actual === before + tenant + after;
}

/** The issuer that a multi-tenant server must name in the ID token of a tenant. */
export function issuerOfTenant(issuer: string, tenant: unknown): string {
  return typeof tenant === "string" ? issuer.replace(TENANT, () => tenant) : issuer;
}

export function issuerMismatch(source: string, expected: string, actual: string): OAuth2Error {
  const advice =
    expected.replace(/\/$/, "") === actual.replace(/\/$/, "")
      ? `They differ by a trailing slash: write "issuer" as the server does.`
      : `Correct "issuer", or set "expectedIssuer" if the server is known by two names.`;
  return invalidResponse(
    `${source} names the issuer "${printable(actual)}", but "${printable(expected)}" was expected. ${advice}`,
  );
}
