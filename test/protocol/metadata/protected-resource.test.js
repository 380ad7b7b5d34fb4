import { DataLoader, MemoryStorage } from "grantline";
import { describe, expect, it } from "vitest";
import { cannedClient, GOOD_REPLY, raw } from "../../support/canned.js";
import { failureOf, serve } from "../../support/helpers.js";
import { codeClient, realServer } from "../../support/real-server.js";

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
const [API, AS] = ["https://api.example", "https://as.example"];

/** A job that knows only the API, in a world where `pages` are the API's by path. */
function job(pages, settings) {
  const answer = ({ url, form }) => {
    const { origin, pathname } = new URL(url);
    if (form) return { ...GOOD_REPLY, refresh_token: "RT" };
    if (origin !== API) return { issuer: origin, token_endpoint: `${origin}/token` };
    const page = pages[pathname] ?? raw("", 404);
    return typeof page === "function" ? page() : page;
  };
  return cannedClient(answer, { protectedResource: `${API}/mcp`, ...settings });
}
const metadata = (members) => ({ resource: `${API}/mcp`, authorization_servers: [AS], ...members });
const challenge = (url) =>
  raw("", 401, { "www-authenticate": `Bearer resource_metadata="${url}", scope="a b"` });

describe("given only an API's URL", () => {
  it("a client finds oidc-provider, registers, signs in and gets a token for that API", async () => {
    const server = await realServer();
    const api = await serve(async ({ path, headers }) => {
      if (path === `${WELL_KNOWN}/mcp`) {
        return {
          json: {
            resource: `${api.url}/mcp`,
            authorization_servers: [server.issuer],
            scopes_supported: ["api"],
          },
        };
      }
      if (!headers.authorization) return { status: 401 };
      const { aud, scope } = await server.provider.AccessToken.find(headers.authorization.slice(7));
      return { json: { aud, scope } };
    });
    const storage = new MemoryStorage();
    const client = () =>
      codeClient(
        {},
        { protectedResource: `${api.url}/mcp`, clientId: undefined, scope: undefined, storage },
      );
    const call = () => new DataLoader(client(), { baseUrl: api.url }).json("/mcp");

    expect(await call()).toEqual({ aud: `${api.url}/mcp`, scope: "api" });
    await client().refresh();
    expect(await call()).toEqual({ aud: `${api.url}/mcp`, scope: "api" });
    expect(server.counts).toMatchObject({ registrations: 1, signIns: 1, refreshes: 1 });
  });

  it.each([
    [
      "where its challenge points",
      { "/mcp": challenge(`${API}/meta`), "/meta": metadata() },
      `${API}/mcp`,
    ],
    ["at the root", { [WELL_KNOWN]: metadata() }, `${API}/mcp`],
    ["at the root, for the whole host", { [WELL_KNOWN]: metadata({ resource: API }) }, API],
  ])("the metadata may be %s", async (_name, pages, resource) => {
    const { oauth2, calls } = job(pages);
    await oauth2.authorize();
    expect(calls.at(-1)).toMatchObject({ url: `${AS}/token`, form: { resource } });
  });

  it.each([
    ["is for another resource", { resource: "https://bank.example/" }, {}, /another resource/],
    ["is for a sibling path", { resource: `${API}/other` }, {}, /another resource/],
    ["names no server", { authorization_servers: undefined }, {}, /authorization_servers/],
    [
      "names a server on plain HTTP",
      { authorization_servers: ["http://as.example"] },
      {},
      /authorization_servers/,
    ],
    [
      "names a server on this machine",
      { authorization_servers: ["http://127.0.0.1:1"] },
      {},
      /authorization_servers/,
    ],
    [
      "does not name the issuer that was set",
      {},
      { issuer: "https://mine.example" },
      /mine.example/,
    ],
  ])("metadata that %s is not used", async (_name, members, settings, message) => {
    const { oauth2, calls } = job({ [`${WELL_KNOWN}/mcp`]: metadata(members) }, settings);
    expect(await failureOf(oauth2.authorize())).toMatchObject({
      code: "invalid_response",
      message: expect.stringMatching(message),
    });
    expect(calls).toHaveLength(1);
  });

  it("a catch-all page is passed over, and the challenge's scopes go before the metadata's", async () => {
    const pages = {
      [`${WELL_KNOWN}/mcp`]: { status: "ok" },
      "/mcp": challenge(`${API}/meta`),
      "/meta": metadata({ scopes_supported: ["admin"] }),
    };
    expect((await job(pages).oauth2.authorize()).scopes).toEqual(["a", "b"]);
  });

  it("the API is not shown the headers that are meant for the authorization server", async () => {
    const { oauth2, calls } = job(
      { [`${WELL_KNOWN}/mcp`]: metadata() },
      { headers: { "x-tenant": "k" } },
    );
    await oauth2.authorize();
    expect(calls.map(({ headers }) => headers["x-tenant"])).toEqual([
      undefined,
      undefined,
      "k",
      "k",
    ]);
  });

  it("an API that moves to another server cannot have the old refresh token sent there", async () => {
    const storage = new MemoryStorage();
    await job({ [WELL_KNOWN]: metadata() }, { storage }).oauth2.authorize();
    const { oauth2, calls } = job(
      { [WELL_KNOWN]: metadata({ authorization_servers: ["https://new.example"] }) },
      { storage },
    );
    await oauth2.refresh();
    expect(calls.filter(({ form }) => form)).toMatchObject([
      { form: { grant_type: "client_credentials" } },
    ]);
  });
});
