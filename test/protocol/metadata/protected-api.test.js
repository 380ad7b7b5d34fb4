import { CodeGrant, DataLoader, ManualAuthorizer, MemoryStorage } from "grantline";
import { interceptor } from "grantline/undici";
import { Agent, request } from "undici";
import { describe, expect, it, onTestFinished } from "vitest";
import { deferred, failureOf, serve } from "../../support/helpers.js";

const NOT_FOUND = { status: 404 };

/** An authorization server, whose every code, secret and token starts with its name. */
async function authorizationServer(name) {
  let issued = 0;
  const server = await serve(({ path }) => {
    const { url } = server;
    const replies = {
      "/.well-known/oauth-authorization-server": {
        issuer: url,
        authorization_endpoint: `${url}/authorize`,
        token_endpoint: `${url}/token`,
        registration_endpoint: `${url}/register`,
        revocation_endpoint: `${url}/revoke`,
        introspection_endpoint: `${url}/introspect`,
        token_endpoint_auth_methods_supported: ["client_secret_post"],
      },
      "/register": { client_id: `${name}-id`, client_secret: `${name}-secret` },
      "/token": { access_token: `${name}-access-${++issued}`, refresh_token: `${name}-refresh` },
      "/revoke": {},
    };
    return replies[path] ? { json: replies[path] } : NOT_FOUND;
  });
  const formsTo = (path) => server.requests.filter((r) => r.path === path).map(({ form }) => form);
  return { ...server, name, formsTo };
}

/** An API that challenges only POST, and whose metadata only that challenge leads to. */
async function setUp() {
  const [old, next] = await Promise.all(["old", "next"].map(authorizationServer));
  const world = { old, next, server: old, pages: [], isOpen: false, hasMetadata: true };
  const storage = new MemoryStorage();
  const api = await serve(({ method, path, headers, body }) => {
    if (path === "/meta" && world.hasMetadata) {
      const authorization_servers = [world.server.url];
      return { json: { resource: world.url, authorization_servers, scopes_supported: ["all"] } };
    }
    if (method !== "POST") return NOT_FOUND;
    if (path === "/mcp/forbidden") return { status: 403 };
    const token = headers.authorization?.slice("Bearer ".length);
    if (world.isOpen || (token?.startsWith(world.server.name) && token !== world.revoked)) {
      return { json: { token, body } };
    }
    const challenge = `Bearer resource_metadata="${api.url}/meta", scope="read"`;
    return { status: 401, headers: { "www-authenticate": challenge } };
  });
  const open = async (page) => {
    const { searchParams } = new URL(page);
    world.pages.push(Object.fromEntries(searchParams));
    const code = `${world.server.name}-code`;
    await world.onPage?.();
    return `app:/callback?code=${code}&state=${searchParams.get("state")}`;
  };
  /** Each has an authorizer of its own, so they share only the store, as processes do. */
  const client = (settings) =>
    new CodeGrant({
      protectedResource: world.url,
      redirectUri: "app:/callback",
      authorizer: new ManualAuthorizer({ open }),
      storage,
      ...settings,
    });
  return Object.assign(world, { api, url: `${api.url}/mcp`, client });
}

const transports = {
  "loader.fetch": async (loader, url, body) =>
    (await loader.fetch(url, { method: "POST", body })).json(),
  undici: async (loader, url, body) => {
    const dispatcher = new Agent().compose(interceptor(loader));
    onTestFinished(() => dispatcher.destroy());
    return (await request(url, { method: "POST", body, dispatcher })).body.json();
  },
};
const poster =
  ({ url }, transport = transports["loader.fetch"]) =>
  (oauth2, body = "call") =>
    transport(new DataLoader(oauth2, { baseUrl: url }), url, body);
async function* streamed() {
  yield Buffer.from("stream");
}

describe.each(Object.entries(transports))("through %s", (_name, transport) => {
  it("the request's own challenge names the metadata and the scope", async () => {
    const world = await setUp();
    const post = poster(world, transport);
    const oauth2 = world.client();
    expect((await post(oauth2)).token).toMatch(/^old-access/);
    expect(world.pages).toMatchObject([{ scope: "read", resource: world.url }]);
    await post(world.client());
    expect(world.api.requests.map((r) => [r.method, r.path, "authorization" in r.headers])).toEqual(
      [
        ["POST", "/mcp", false],
        ["GET", "/meta", false],
        ["POST", "/mcp", true],
        ["POST", "/mcp", true],
      ],
    );
  });

  it("an API that asks for no token just works, with a stream too", async () => {
    const world = Object.assign(await setUp(), { isOpen: true });
    const post = poster(world, transport);
    const oauth2 = world.client();
    expect(await post(oauth2)).toEqual({ body: "call" });
    expect(world.api.requests).toHaveLength(1);
    expect(await post(oauth2, streamed())).toEqual({ body: "stream" });
    expect(world.pages).toEqual([]);
  });

  it("a stream waits for a token if the API has metadata", async () => {
    const { old, client } = await setUp();
    const api = await serve(({ method, headers }) => ({
      json:
        method === "GET"
          ? { resource: api.url, authorization_servers: [old.url] }
          : { token: headers.authorization },
    }));
    const oauth2 = client({ protectedResource: api.url });
    const { token } = await poster({ url: api.url }, transport)(oauth2, streamed());
    expect(token).toMatch(/^Bearer old-access/);
  });

  it("an API that moves is followed, and the new server sees nothing of the old", async () => {
    const world = await setUp();
    const post = poster(world, transport);
    const oauth2 = world.client();
    await post(oauth2);
    world.server = world.next;
    expect((await post(oauth2)).token).toMatch(/^next-access/);
    expect(world.pages.map((page) => page.client_id)).toEqual(["old-id", "next-id"]);
    expect(JSON.stringify(world.next.requests)).not.toContain("old-");
  });
});

it("a 403 with no challenge does not ask for a token", async () => {
  const { client, url, pages } = await setUp();
  const loader = new DataLoader(client(), { baseUrl: url });
  expect((await loader.fetch("/forbidden", { method: "POST" })).status).toBe(403);
  expect(pages).toEqual([]);
});

it("a later process refreshes, revokes and signs in again by the stored challenge", async () => {
  const world = await setUp();
  await poster(world)(world.client());
  await world.client().refresh();
  await world.client().authorize({ force: true });
  expect(world.pages.map(({ scope }) => scope)).toEqual(["read", "read"]);
  await world.client().revoke("another");
  expect(await world.client().signOut()).toEqual({ revoked: true });
  expect(world.old.formsTo("/token")[1].refresh_token).toBe("old-refresh");
  expect(world.old.formsTo("/revoke").map(({ token }) => token)).toContain("old-refresh");
});

it("a refused token is refreshed although the metadata cannot be read again", async () => {
  const world = await setUp();
  const oauth2 = world.client();
  world.revoked = (await poster(world)(oauth2)).token;
  world.hasMetadata = false;
  expect((await poster(world)(oauth2)).token).toMatch(/^old-access/);
  expect(world.pages).toHaveLength(1);
});

describe("after a move", () => {
  it("a process that has not seen it keeps the sign-in of one that has", async () => {
    const world = await setUp();
    const behind = world.client();
    await poster(world)(behind);
    world.server = world.next;
    await poster(world)(world.client());
    expect((await behind.refresh()).accessToken).toMatch(/^next-access/);
    expect(JSON.stringify(world.old.requests)).not.toContain("next-");
  });

  it("another account's tokens are not refreshed, revoked or shown at the new server", async () => {
    const world = await setUp();
    const oauth2 = world.client();
    const [first, second, third] = ["a", "b", "c"].map((name) => oauth2.forAccount(name));
    for (const account of [first, second, third]) await poster(world)(account);
    world.server = world.next;
    await poster(world)(first);

    expect((await failureOf(second.introspect())).message).toContain("has moved");
    expect(await second.signOut()).toEqual({ revoked: false });
    expect((await failureOf(third.refresh())).message).toContain("has moved");
    expect(JSON.stringify(world.next.requests)).not.toContain("old-");
  });

  it("a ticket does not take its code to the new server", async () => {
    const world = await setUp();
    const oauth2 = world.client();
    await poster(world)(oauth2);
    const late = oauth2.forAccount("late");
    const { url, ticket } = await late.startSignIn();
    world.server = world.next;
    await poster(world)(oauth2);

    const callback = `app:/callback?code=old-code&state=${new URL(url).searchParams.get("state")}`;
    expect((await failureOf(late.finishSignIn(callback, ticket))).code).toBe("invalid_ticket");
    expect(JSON.stringify(world.next.requests)).not.toContain("old-");
  });

  it("a sign-in that was under way does not take its code to the new server", async () => {
    const world = await setUp();
    const oauth2 = world.client();
    await poster(world)(oauth2);
    const [opened, approved] = [deferred(), deferred()];
    world.onPage = () => (opened.resolve(), approved.promise);
    const late = failureOf(oauth2.forAccount("late").authorize());
    await opened.promise;

    Object.assign(world, { server: world.next, onPage: undefined });
    await poster(world)(oauth2);
    approved.resolve();
    expect((await late).message).toContain("has moved");
    expect(JSON.stringify(world.next.requests)).not.toContain("old-");
  });
});
