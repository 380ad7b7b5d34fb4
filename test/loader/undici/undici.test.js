import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { inspect } from "node:util";
import { ClientCredentialsGrant, DataLoader } from "grantline";
import { interceptor } from "grantline/undici";
import {
  Agent,
  fetch as undiciFetch,
  getGlobalDispatcher,
  interceptors,
  Pool,
  request,
  setGlobalDispatcher,
  stream,
  upgrade,
} from "undici";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { deferred, failureOf, serve, times } from "../../support/helpers.js";
import {
  inTurn,
  OK,
  redirectTo,
  REFUSED,
  refusingFirstToken,
  setUp,
  tokenOf,
  until,
} from "../fixture.js";

const redirect = interceptors.redirect({ maxRedirections: 5 });

async function setUpAgent(handler, options, arrange = (ours) => [ours]) {
  const world = await setUp(handler, options);
  const dispatcher = new Agent().compose(arrange(interceptor(world.loader)));
  onTestFinished(() => dispatcher.destroy());
  return { ...world, dispatcher };
}

const viaRequest = async (url, init) => {
  const { statusCode, body } = await request(url, init);
  return [statusCode, await body.text()];
};
const via = (send) => async (url, init) => {
  const response = await send(url, init);
  return [response.status, await response.text()];
};
const SUCCESS = [200, '{"ok":true}'];

describe.each([
  ["undici.request", viaRequest],
  ["undici.request, inside its redirect interceptor", viaRequest, (ours) => [ours, redirect]],
  ["undici.fetch", via(undiciFetch)],
  ["the global fetch", via(fetch)],
])("%s", (_, send, arrange) => {
  it("sends a body whose length the request states", async () => {
    const { api, dispatcher } = await setUpAgent(refusingFirstToken, {}, arrange);
    const init = { dispatcher, method: "PUT", body: "abc", headers: { "content-length": "3" } };
    expect(await send(api.url, init)).toEqual(SUCCESS);
  });

  it("waits for a token, and sends bodies again after one refresh", async () => {
    const { api, tokens, dispatcher } = await setUpAgent(refusingFirstToken, {}, arrange);
    const replies = await Promise.all(
      times(10, () => send(api.url, { dispatcher, method: "POST", body: "x" })),
    );
    expect(replies).toEqual(times(10, () => SUCCESS));
    expect(new Set(api.requests.map(({ body }) => body))).toEqual(new Set(["x"]));
    expect(tokens.issued).toBe(2);
  });

  it("gets the second 401", async () => {
    const { api, dispatcher } = await setUpAgent(() => REFUSED, {}, arrange);
    expect(await send(api.url, { dispatcher })).toEqual([401, "refused"]);
    expect(api.requests.map(tokenOf)).toEqual(["token-1", "token-2"]);
  });

  it("gets the 401 for a stream, and the token is renewed", async () => {
    const { api, tokens, dispatcher } = await setUpAgent(refusingFirstToken, {}, arrange);
    const init = {
      dispatcher,
      method: "POST",
      body: Readable.from([Buffer.from("x")]),
      duplex: "half",
    };
    expect(await send(api.url, init)).toEqual([401, "refused"]);
    await until(() => tokens.issued === 2);
    expect(api.requests).toHaveLength(1);
  });

  it("leaves the queue when it is aborted", async () => {
    const { api, tokens, loader, dispatcher } = await setUpAgent(undefined, {}, arrange);
    tokens.hold();
    const controller = new AbortController();
    const failure = failureOf(send(api.url, { dispatcher, signal: controller.signal }));
    await until(() => loader.waiting === 1);
    controller.abort();
    expect([(await failure).name, loader.waiting]).toEqual(["AbortError", 0]);
  });

  it("fails with the reason that there is no token", async () => {
    const { api, tokens, dispatcher } = await setUpAgent(undefined, {}, arrange);
    tokens.reply = () => ({ status: 400, json: { error: "invalid_client" } });
    const error = await failureOf(send(api.url, { dispatcher }));
    expect(error.code ?? error.cause.code).toBe("invalid_client");
  });

  it("is ended in flight by cancelAll", async () => {
    const closed = deferred();
    const hang = (_, response) => void response.on("close", closed.resolve);
    const { api, loader, dispatcher } = await setUpAgent(hang, {}, arrange);
    const failure = failureOf(send(api.url, { dispatcher }));
    await until(() => api.requests.length);
    loader.cancelAll();
    const error = await failure;
    expect(error.code ?? error.cause.code).toBe("cancelled");
    await closed.promise;
  });

  it("closes a 401 whose body never ends", async () => {
    const closed = deferred();
    const endless = (_, response) =>
      void response.writeHead(401).on("close", closed.resolve).write("…");
    const { api, dispatcher } = await setUpAgent(inTurn(endless, OK), {}, arrange);
    expect(await send(api.url, { dispatcher })).toEqual(SUCCESS);
    await closed.promise;
  });
});

describe.each([
  ["fetch", via(fetch)],
  ["the redirect interceptor", viaRequest, (ours) => [ours, redirect]],
])("redirects by %s", (_, send, arrange) => {
  it.each([{}, { header: "x-key" }, { query: "key" }])(
    "take the token in %j nowhere else",
    async (tokenPlacement) => {
      const other = await serve(() => REFUSED);
      const handler = ({ path, url }) =>
        redirectTo(path === "/" ? "/next" : other.url + url.search);
      const { api, tokens, dispatcher } = await setUpAgent(handler, { tokenPlacement }, arrange);

      expect(await send(api.url, { dispatcher })).toEqual([401, "refused"]);
      expect(inspect(api.requests[1])).toContain("token-1");
      expect(inspect(other.requests)).not.toContain("token-1");
      expect(tokens.issued).toBe(1);
    },
  );
});

describe("a redirect interceptor further in", () => {
  it.each([
    [{}, 401, [undefined]],
    [{ header: "x-key" }, 302, []],
  ])("neither leaks the token in %j nor causes a refresh", async (tokenPlacement, status, seen) => {
    const other = await serve(() => REFUSED);
    const world = await setUpAgent(
      () => redirectTo(other.url),
      { tokenPlacement },
      (ours) => [redirect, ours],
    );
    expect((await viaRequest(world.api.url, { dispatcher: world.dispatcher }))[0]).toBe(status);
    expect([other.requests.map(tokenOf), world.tokens.issued]).toEqual([seen, 1]);
  });
});

it("dispatches at once with a warm token, and hands on other origins untouched", async () => {
  const { api, oauth2, loader } = await setUp();
  await oauth2.authorize();
  const inner = vi.fn(() => false);
  const dispatch = interceptor(loader)(inner);
  const [foreign, handler] = [{ origin: "https://other.example", path: "/" }, {}];

  expect(
    dispatch(Object.freeze({ origin: new URL(api.url), path: "/", method: "GET" }), handler),
  ).toBe(false);
  dispatch(foreign, handler);
  expect(inner.mock.calls[0][0].headers).toEqual({ authorization: "Bearer token-1" });
  expect(inner.mock.calls[1][0]).toBe(foreign);
  expect(inner.mock.calls[1][1]).toBe(handler);
});

it.each([
  [{ Authorization: "stale", "X-A": ["1", "2"] }],
  [["Authorization", "stale", "X-A", "1", "x-a", "2"]],
  [new Map([["x-a", "1, 2"]])],
])("takes headers as %o", async (headers) => {
  const { api, dispatcher } = await setUpAgent();
  await viaRequest(api.url, { dispatcher, headers });
  expect(api.requests[0].headers).toMatchObject({ authorization: "Bearer token-1", "x-a": "1, 2" });
});

it("puts a query token beside the query option", async () => {
  const { api, dispatcher } = await setUpAgent(undefined, { tokenPlacement: { query: "key" } });
  await viaRequest(api.url, { dispatcher, query: { a: 1 } });
  expect(api.requests[0].url.search).toBe("?a=1&key=token-1");
  expect(api.requests[0].headers["cache-control"]).toBe("no-store");
});

it("shares the loader's queue bound, refresh budget and metrics", async () => {
  const { api, tokens, loader, dispatcher } = await setUpAgent(() => REFUSED, { maxQueued: 1 });
  const first = loader.fetch("/");
  await expect(request(api.url, { dispatcher })).rejects.toMatchObject({ code: "queue_full" });
  await first;
  const listener = vi.fn();
  loader.on("request", listener);
  for (let n = 0; n < 6; n++) await viaRequest(api.url, { dispatcher });
  expect(tokens.issued).toBe(1 + 5);
  expect(listener.mock.calls.map(([{ attempts }]) => attempts)).toEqual([2, 2, 2, 2, 1, 1]);
});

it("asks isTokenRefused, which cannot be async here", async () => {
  const isTokenRefused = vi.fn(({ headers }) => headers.has("x-expired"));
  const { api, dispatcher } = await setUpAgent(inTurn({ headers: { "x-expired": "1" } }, OK), {
    isTokenRefused,
  });
  expect(await viaRequest(api.url, { dispatcher })).toEqual(SUCCESS);
  isTokenRefused.mockResolvedValue(false);
  await expect(request(api.url, { dispatcher })).rejects.toMatchObject({ code: "unsupported" });
});

it("streams a large response under back-pressure", async () => {
  const { api, dispatcher } = await setUpAgent(inTurn(REFUSED, { body: Buffer.alloc(2 ** 21) }));
  let size = 0;
  const sink = new PassThrough().on("data", ({ length }) => (size += length));
  await stream(api.url, { dispatcher, method: "GET" }, () => sink);
  expect(size).toBe(2 ** 21);
});

it("signs an upgrade", async () => {
  const { api, dispatcher } = await setUpAgent();
  const upgraded = upgrade(api.url, { dispatcher, protocol: "echo" });
  const [incoming, socket] = await once(api.server, "upgrade");
  socket.end("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n");
  (await upgraded).socket.destroy();
  expect(tokenOf(incoming)).toBe("token-1");
});

it("says what is wrong instead of sending a request unsigned", async () => {
  const { api, loader } = await setUp();
  const pool = new Pool(api.url).compose(interceptor(loader));
  await expect(pool.request({ path: "/", method: "GET" })).rejects.toThrow(/needs an "origin"/);
  expect(() => interceptor(loader.fetch)).toThrow(/must be a DataLoader/);
});

it("as the global dispatcher, lets the request for a token pass on the API's own origin", async () => {
  const { url } = await serve(({ path, headers }) =>
    path === "/token" ? { json: { access_token: "AT" } } : { body: headers.authorization },
  );
  const loader = new DataLoader(
    new ClientCredentialsGrant({ tokenUrl: `${url}/token`, clientId: "a" }),
    { baseUrl: url },
  );
  const before = getGlobalDispatcher();
  setGlobalDispatcher(new Agent().compose(interceptor(loader)));
  onTestFinished(() => setGlobalDispatcher(before));

  expect(await (await fetch(`${url}/me`)).text()).toBe("Bearer AT");
});
