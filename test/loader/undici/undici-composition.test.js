import { PassThrough } from "node:stream";
import { DataLoader } from "grantline";
import { interceptor } from "grantline/undici";
import { Agent, interceptors, request } from "undici";
import { describe, expect, it, onTestFinished } from "vitest";
import { deferred } from "../../support/helpers.js";
import { inTurn, OK, redirectTo, REFUSED, refusingFirstToken, setUp, tokenOf } from "../fixture.js";

function agentWith(...list) {
  const dispatcher = new Agent().compose(list);
  onTestFinished(() => dispatcher.destroy());
  return dispatcher;
}

const text = async (url, init) => (await request(url, init)).body.text();

describe("in the documented order", () => {
  async function setUpAll(handler, settings) {
    const world = await setUp(handler, {}, settings);
    const baseUrl = `http://localhost:${world.api.port}`;
    const lookup = (_, __, done) => done(null, [{ address: "127.0.0.1", family: 4, ttl: 1000 }]);
    const dispatcher = agentWith(
      interceptors.dns({ lookup }),
      interceptor(new DataLoader(world.oauth2, { baseUrl })),
      interceptors.redirect({ maxRedirections: 5 }),
      interceptors.retry({ minTimeout: 1 }),
      interceptors.responseError(),
    );
    return { ...world, get: () => text(baseUrl, { dispatcher }) };
  }

  it("each refresh, retry and redirect is signed, with a proof of its own", async () => {
    const handler = inTurn(REFUSED, { status: 503 }, redirectTo("/b"), { body: "done" });
    const { api, tokens, get } = await setUpAll(handler, { dpop: true });
    tokens.reply = (count) => ({ json: { access_token: `t${count}`, token_type: "DPoP" } });
    expect(await get()).toBe("done");
    expect(api.requests.map(tokenOf)).toEqual(["DPoP t1", "DPoP t2", "DPoP t2", "DPoP t2"]);
    expect(new Set(api.requests.map(({ headers }) => headers.dpop)).size).toBe(4);
  });

  it("the second 401 is an error", async () => {
    const { tokens, get } = await setUpAll(() => REFUSED);
    await expect(get()).rejects.toMatchObject({ statusCode: 401 });
    expect(tokens.issued).toBe(2);
  });

  it.each([
    ["cache", (get) => get().then(() => undefined)],
    ["deduplicate", (get) => void get()],
  ])("%s does not give one user's response to the next", async (name, begin) => {
    const both = deferred();
    const { api, oauth2, loader } = await setUp(async (incoming) => {
      if (name === "cache" || tokenOf(incoming) === "bob") both.resolve();
      await both.promise;
      return { headers: { "cache-control": "max-age=60" }, body: tokenOf(incoming) };
    });
    const dispatcher = agentWith(interceptors[name](), interceptor(loader));
    const replies = [];
    const get = () => (replies.push(text(api.url, { dispatcher })), replies.at(-1));
    for (const accessToken of ["alice", "bob"]) {
      await oauth2.setTokens({ accessToken });
      await begin(get);
    }
    expect(await Promise.all(replies)).toEqual(["alice", "bob"]);
  });
});

it("a 401 that an interceptor further in has made an error of still renews the token", async () => {
  const { api, loader } = await setUp(inTurn(REFUSED, { body: "done" }, REFUSED));
  const dispatcher = agentWith(interceptors.responseError(), interceptor(loader));
  expect(await text(api.url, { dispatcher })).toBe("done");
  await expect(text(api.url, { dispatcher })).rejects.toMatchObject({ statusCode: 401 });
  expect(api.requests.map(tokenOf)).toEqual(["token-1", "token-2", "token-2", "token-3"]);
});

it.each([
  ["a 401", REFUSED],
  ["a redirect", redirectTo("/next")],
  ["a retry", { status: 503 }],
])("a reactor's action passes the pause after %s", async (_, reply) => {
  const action = () => text(api.url, { dispatcher });
  const reactors = [{ appliesTo: ({ response }) => response?.status === 423, action }];
  const { api, loader } = await setUp(inTurn(OK, { status: 423 }, reply, OK), { reactors });
  const dispatcher = agentWith(
    interceptor(loader),
    interceptors.redirect({ maxRedirections: 1 }),
    interceptors.retry({ minTimeout: 1 }),
  );
  // The socket, and so the context of its callbacks, is older than the action.
  await action();
  expect((await loader.fetch("/")).status).toBe(200);
});

it("a request is sent again as it was made, though the caller reuses its objects", async () => {
  const { api, oauth2, loader } = await setUp(refusingFirstToken);
  await oauth2.authorize();
  const dispatcher = agentWith(interceptor(loader));
  const options = { origin: api.url, method: "GET", headers: { key: [] }, query: {} };
  await Promise.all([
    ...["1", "2"].map((n) => {
      options.path = `/${n}`;
      options.headers.key[0] = options.query.q = n;
      return dispatcher.request(options);
    }),
    dispatcher.request({
      ...options,
      path: "/3",
      query: { q: 3 },
      headers: [["key", "3"]].values(),
    }),
  ]);
  const resent = api.requests.filter((incoming) => tokenOf(incoming) === "token-2");
  expect(
    resent.map(({ path, url, headers }) => `${path}${url.search} ${headers.key}`).sort(),
  ).toEqual(["/1?q=1 1", "/2?q=2 2", "/3?q=3 3"]);
});

it("a request leaves the queue when its stream fails", async () => {
  const { api, tokens, loader } = await setUp();
  tokens.hold();
  const body = new PassThrough();
  const sent = request(api.url, {
    dispatcher: agentWith(interceptor(loader)),
    method: "PUT",
    body,
  });
  body.destroy(new Error("unreadable"));
  await expect(sent).rejects.toThrow("unreadable");
  expect(loader.waiting).toBe(0);
});
