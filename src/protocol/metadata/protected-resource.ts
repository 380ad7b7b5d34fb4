import { processResourceDiscoveryResponse } from "oauth4webapi";
import type { OAuth2Settings } from "../../settings/settings.js";
import { once } from "../../async/once.js";
import { printable } from "../../text/printable.js";
import { isSafeReferral } from "../../text/url.js";
import { parseChallenges } from "../challenge.js";
import { firstThatAnswers } from "./discovery.js";
import { withRetries, type Http } from "../http/http.js";
import { firstText, invalidResponse, readMembers, type Members } from "../http/reply.js";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";

/** What an API's metadata (RFC 9728) says of how to get its tokens. */
export interface ProtectedResource {
  readonly resource: string;
  readonly issuer: string;
  readonly scopes: readonly string[];
}

/** Finds an API's authorization server. With an `issuer` setting, it must be that one. */
export async function discoverResource(
  http: Http,
  api: string,
  { issuer: requiredIssuer, scope }: OAuth2Settings,
): Promise<ProtectedResource> {
  const { origin, pathname, search } = new URL(api);
  const challenge = once(() => challengeOf(http, api));
  const fetchMetadata = async (
    url: string,
    resource: string,
  ): Promise<{ members: Members; resource: string }> => {
    const init = { headers: { accept: "application/json" } };
    const members = await withRetries(async () => readMembers(await http.send(url, init)));
    if (!firstText(members.resource)) throw invalidResponse(`${url} names no resource.`);
    return { members, resource };
  };

  const { members, resource } = await firstThatAnswers(
    [
      () => fetchMetadata(origin + WELL_KNOWN + (pathname === "/" ? "" : pathname) + search, api),
      async () => {
        const location = (await challenge()).resource_metadata;
        if (isSafeReferral(api, location)) return fetchMetadata(location, api);
        throw invalidResponse(`${api} sent no challenge that points to its metadata.`);
      },
      // Many servers publish one document for the whole host.
      async () => {
        const found = await fetchMetadata(origin + WELL_KNOWN, api);
        const isForHost = [origin, `${origin}/`].includes(found.members.resource as string);
        return isForHost ? { ...found, resource: origin } : found;
      },
    ],
    `The API publishes no metadata: check "protectedResource", or set "issuer" in its place.`,
  );

  // RFC 9728 section 3.3: metadata that speaks for another resource must not be used.
  const metadata = await processResourceDiscoveryResponse(
    new URL(resource),
    Response.json(members),
  ).catch(() => {
    const named = printable(String(members.resource));
    throw invalidResponse(`The metadata of ${api} is for another resource, "${named}".`);
  });

  const issuer = stringsIn(metadata.authorization_servers).find((server) =>
    requiredIssuer ? server === requiredIssuer : isSafeReferral(api, server),
  );
  if (!issuer) {
    const wanted = requiredIssuer ?? "an HTTPS URL";
    throw invalidResponse(
      `The metadata of ${api} does not list ${wanted} in authorization_servers.`,
    );
  }
  // The challenge says what is needed, whereas the metadata lists all that there is.
  const needed =
    scope ??
    (await challenge().then(
      (found) => found.scope,
      () => undefined,
    ));
  return {
    resource: metadata.resource,
    issuer,
    scopes: stringsIn([needed ?? metadata.scopes_supported].flat()),
  };
}

/** The parameters with which the API challenges a request that has no token (section 5.1). */
async function challengeOf(http: Http, api: string): Promise<Partial<Record<string, string>>> {
  const { headers } = await withRetries(() => http.send(api, {}));
  const challenges = parseChallenges(headers.get("www-authenticate"));
  return Object.fromEntries(challenges.flatMap(({ parameters }) => Object.entries(parameters)));
}

function stringsIn(list: unknown): string[] {
  return Array.isArray(list) ? list.filter((item) => typeof item === "string") : [];
}
