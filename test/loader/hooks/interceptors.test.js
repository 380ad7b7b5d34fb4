import { OAuth2Error, RequestBatch } from "grantline";
import { describe, expect, it, vi } from "vitest";
import { failureOf, serve, times } from "../../support/helpers.js";
import { inTurn, OK, redirectTo, refusingFirstToken, setUp, tokenOf } from "../fixture.js";

it("run in order, afresh for each attempt, and never see the token", async () => {
  const seen = [];
  const interceptors = [
    async (request) => {
      await new Promise(setImmediate);
      request.headers.append("x-trail", `first ${request.attempt}`);
      request.url.searchParams.append("v", "2");
      request.body.append("b", "2");
    },
    ({ headers }) => {
      seen.push(headers.get("authorization"));
      headers.append("x-trail", "second");
    },
  ];
  const { api, loader } = await setUp(refusingFirstToken, { interceptors });
  await loader.fetch("/", { method: "POST", body: new URLSearchParams("a=1") });

  expect(
    api.requests.map(({ headers, url, body }) => [headers["x-trail"], url.search, body]),
  ).toEqual([
    ["first 1, second", "?v=2", "a=1&b=2"],
    ["first 2, second", "?v=2", "a=1&b=2"],
  ]);
  expect(seen).toEqual([null, null]);
});

it("cannot steer the token to another origin", async () => {
  const interceptors = [(request) => (request.url = new URL("https://other.example/"))];
  const fetch = vi.fn();
  const { loader } = await setUp(undefined, { interceptors, fetch });
  await expect(loader.fetch("/")).rejects.toMatchObject({ code: "origin_not_allowed" });
  expect(fetch).not.toHaveBeenCalled();
});

it("run for another origin only if they come with the request", async () => {
  const interceptors = [({ headers }) => headers.set("x-key", "secret")];
  const { api, loader } = await setUp(undefined, { interceptors });
  const other = await serve(inTurn(redirectTo(api.url), OK));
  await loader.fetch(other.url, { auth: false });
  await loader.fetch(other.url, { auth: false, interceptors });
  await loader.fetch("/", { auth: false });
  for (const { requests } of [other, api]) {
    expect(requests.map(({ headers }) => headers["x-key"])).toEqual([undefined, "secret"]);
  }
});

it("are told when the URL comes from a redirect", async () => {
  const addTenant = ({ url, redirected }) => redirected || (url.pathname = `/t1${url.pathname}`);
  const { api, loader } = await setUp(inTurn(redirectTo("/t1/b"), OK), {
    interceptors: [addTenant],
  });
  await loader.fetch("/a");
  expect(api.requests.map(({ path }) => path)).toEqual(["/t1/a", "/t1/b"]);
});

it("fail the request when they throw", async () => {
  const { loader } = await setUp();
  const failureWith = (error) =>
    failureOf(loader.fetch("/", { interceptors: [() => Promise.reject(error)] }));
  const [plain, ours] = [new Error("offline"), new OAuth2Error("offline", "Offline.")];
  expect(await failureWith(plain)).toMatchObject({ code: "hook_failed", cause: plain });
  expect(await failureWith(ours)).toBe(ours);
});

it("may use the loader themselves, however many are waiting for that", async () => {
  let csrf;
  const addCsrf = async ({ headers }) => {
    csrf ??= loader.json("/csrf", { interceptors: [] });
    headers.set("x-csrf", (await csrf).ok);
  };
  const { api, loader } = await setUp(undefined, { interceptors: [addCsrf] });
  await Promise.all(times(150, () => loader.fetch("/")));
  expect(api.requests.filter(({ headers }) => headers["x-csrf"] === "true")).toHaveLength(150);
});

describe("a batch", () => {
  async function setUpBatch(options) {
    const batch = new RequestBatch();
    const interceptors = [(request) => batch.hold(request)];
    return { batch, ...(await setUp(undefined, { interceptors, ...options })) };
  }

  it("holds requests, which get the token that is current at their release", async () => {
    const { api, batch, oauth2, loader } = await setUpBatch();
    await oauth2.authorize();
    const all = Promise.all(times(3, () => loader.fetch("/")));
    expect([batch.size, loader.waiting]).toEqual([3, 3]);
    await oauth2.refresh();
    expect(api.requests).toEqual([]);

    batch.release();
    await all;
    expect(api.requests.map(tokenOf)).toEqual(times(3, () => "token-2"));
    expect([batch.size, loader.waiting]).toEqual([0, 0]);
  });

  it("is released at the pace of the queue", async () => {
    const fetch = vi.fn(() => new Promise(() => {}));
    const { batch, oauth2, loader } = await setUpBatch({ fetch });
    await oauth2.authorize();
    const all = Promise.allSettled(times(500, () => loader.fetch("/")));
    batch.release();
    await new Promise(setImmediate);
    expect(fetch).toHaveBeenCalledTimes(128);
    loader.cancelAll();
    await all;
  });

  it("lets one be aborted, and the rest be discarded", async () => {
    const { api, batch, loader } = await setUpBatch();
    const controller = new AbortController();
    const [aborted, discarded] = [{ signal: controller.signal }, {}].map((init) =>
      failureOf(loader.fetch("/", init)),
    );
    controller.abort("why");
    expect([await aborted, batch.size]).toEqual(["why", 1]);
    batch.discard();
    expect((await discarded).code).toBe("cancelled");
    expect(api.requests).toEqual([]);
  });

  it("counts against the queue's bound", async () => {
    const { batch, loader } = await setUpBatch({ maxQueued: 1 });
    const first = loader.fetch("/");
    await expect(loader.fetch("/")).rejects.toMatchObject({ code: "queue_full" });
    expect(batch.size).toBe(1);
    batch.release();
    await first;
  });
});
