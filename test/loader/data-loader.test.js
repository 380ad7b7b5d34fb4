import { inspect } from "node:util";
import { DataLoader, LoopbackAuthorizer } from "grantline";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { startApi } from "../support/api.js";
import { deferred, failureOf, times } from "../support/helpers.js";
import { startProvider } from "../support/provider.js";
import { codeClient } from "../support/real-server.js";
import { signIn } from "../support/scripted-user.js";
import { OK, redirectTo, refusingFirstToken, setUp, until } from "./fixture.js";

describe("against oidc-provider", () => {
  async function setUpSignIn(options) {
    const provider = await startProvider();
    const api = await startApi(provider);
    onTestFinished(() => Promise.all([provider.close(), api.close()]));
    const open = vi.fn(signIn);
    const oauth2 = codeClient(provider, { authorizer: new LoopbackAuthorizer({ open }) });
    return { provider, open, loader: new DataLoader(oauth2, { baseUrl: api.url, ...options }) };
  }

  it("signs in once for 1,000 parallel requests, and refreshes once when they are refused", async () => {
    const { provider, open, loader } = await setUpSignIn();
    const pathsOf = (count) =>
      Promise.all(times(count, async (n) => (await loader.json(`/${n}`)).path));

    expect(await pathsOf(1000)).toEqual(times(1000, (n) => `/${n}`));
    expect(provider.counts).toMatchObject({ signIns: 1, refreshes: 0 });

    await provider.invalidateAccessTokens();
    expect(await pathsOf(50)).toEqual(times(50, (n) => `/${n}`));
    expect(provider.counts).toMatchObject({ signIns: 1, refreshes: 1, revokedGrants: 0 });
    expect(open).toHaveBeenCalledOnce();
  }, 90_000);

  it("asks nobody when it is not interactive", async () => {
    const { open, loader } = await setUpSignIn({ interactive: false });
    await expect(loader.fetch("/me")).rejects.toMatchObject({ code: "login_required" });
    expect(open).not.toHaveBeenCalled();
  });
});

describe("the constructor", () => {
  it.each([
    [{ baseURL: "https://api.example" }, /Did you mean "baseUrl"/],
    [{ baseUrl: "https://api.example?v=1" }, /"baseUrl" must have no query/],
    [{ origins: ["https://api.example/only/here"] }, /"origins" .* no path/],
    [{ maxQueued: 0 }, /"maxQueued"/],
    [{ retry: { limt: 3 } }, /Did you mean "limit"/],
    [{ reactors: [{ action() {} }] }, /"reactors"/],
    [{ reactors: [{ appliesTo() {}, action() {}, maxRetries: Infinity }] }, /"maxRetries"/],
    [{ tokenPlacement: { header: "a b" } }, /"header"/],
    [{ tokenPlacement: { header: "x-key", query: "key" } }, /"query" excludes/],
  ])("refuses %j by name", async (options, message) => {
    const { oauth2 } = await setUp();
    expect(() => new DataLoader(oauth2, options)).toThrow(message);
  });

  it("refuses what is not a client", () => {
    expect(() => new DataLoader({ baseUrl: "https://api.example" })).toThrow(/must be a client/);
  });
});

describe("loader.fetch", () => {
  it("is bound, and takes a string, a URL or a Request", async () => {
    const { api, loader } = await setUp();
    const { fetch } = loader;
    await fetch("/string", null);
    await fetch(new URL(`${api.url}/url`), {
      method: "put",
      headers: [
        ["X-A", "1"],
        ["x-a", "2"],
      ],
    });
    await fetch(new Request(`${api.url}/request`, { method: "DELETE", headers: { "x-a": "3" } }));

    expect(api.requests.map((r) => [r.method, r.path, r.headers["x-a"]])).toEqual([
      ["GET", "/string", undefined],
      ["PUT", "/url", "1, 2"],
      ["DELETE", "/request", "3"],
    ]);
    expect(api.requests.map((r) => r.headers.authorization)).toEqual(
      times(3, () => "Bearer token-1"),
    );
  });

  it("lets options override a Request's, and leaves the caller's objects alone", async () => {
    const { api, loader } = await setUp();
    const request = new Request(api.url, { method: "POST", body: "old", headers: { "x-a": "1" } });
    const init = Object.freeze({ body: "new", headers: Object.freeze({ Authorization: "stale" }) });
    await loader.fetch(request, init);

    expect(api.requests[0]).toMatchObject({ method: "POST", body: "new" });
    expect(api.requests[0].headers.authorization).toBe("Bearer token-1");
    expect(api.requests[0].headers["x-a"]).toBeUndefined();
    expect(request.headers.has("authorization")).toBe(false);
  });

  it("uses the client's transport unless it has its own", async () => {
    const [clients, own] = [vi.fn(fetch), vi.fn(fetch)];
    const { api, oauth2, loader } = await setUp(undefined, {}, { fetch: clients });
    await loader.fetch("/a");
    await new DataLoader(oauth2, { baseUrl: api.url, fetch: own }).fetch("/b");

    expect(clients.mock.calls.map(([url]) => new URL(url).pathname)).toEqual(["/token", "/a"]);
    expect(own.mock.calls.map(([url]) => url)).toEqual([`${api.url}/b`]);
  });

  it("reports a transport's failure as network_error, with its cause", async () => {
    const { api, loader } = await setUp();
    await api.close();
    const error = await failureOf(loader.fetch("/me"));
    expect(error.code).toBe("network_error");
    expect(error.cause.cause.code).toBe("ECONNREFUSED");
  });

  it.each([
    [{ body: "x" }, /a GET request cannot have a body/],
    [{ method: "TRACE" }, /method/],
    [{ headers: { "x-key": "hunter2\r\nx: y" } }, /"x-key" has an illegal character/],
    [{ timeoutMs: "5s" }, /"timeoutMs"/],
    [{ auth: "no" }, /"auth"/],
    [{ redirect: "never" }, /"redirect"/],
  ])("refuses the malformed request %j without a retry", async (init, message) => {
    const decide = vi.fn();
    const { api, loader } = await setUp(undefined, { retry: { decide } });
    const error = await failureOf(loader.fetch("/", init));
    expect(error).toMatchObject({
      code: "invalid_settings",
      message: expect.stringMatching(message),
    });
    expect(inspect(error)).not.toContain("hunter2");
    expect(decide).not.toHaveBeenCalled();
    expect(api.requests).toEqual([]);
  });
});

describe("aborting", () => {
  it("rejects with the signal's reason before anything is sent", async () => {
    const { api, tokens, loader } = await setUp();
    const signal = AbortSignal.abort("why");
    await expect(loader.fetch("/", { signal })).rejects.toBe("why");
    await expect(loader.fetch(new Request(api.url, { signal }))).rejects.toBe("why");
    expect(tokens.requests).toEqual([]);
  });

  it("closes the connection of a request in flight", async () => {
    const closed = deferred();
    const { api, loader } = await setUp((_, response) => void response.on("close", closed.resolve));
    const controller = new AbortController();
    const failure = failureOf(loader.fetch(new Request(api.url, { signal: controller.signal })));
    await until(() => api.requests.length);
    controller.abort();
    expect(await failure).toBe(controller.signal.reason);
    await closed.promise;
  });

  it.each([1, 3])(
    "still aborts the body after the response has come, %i to a signal",
    async (count) => {
      const { loader } = await setUp((_, response) => void response.write("first"));
      const controller = new AbortController();
      const responses = await Promise.all(
        times(count, () => loader.fetch("/", { signal: controller.signal })),
      );
      const failures = responses.map((response) => failureOf(response.text()));
      controller.abort();
      expect(await Promise.all(failures)).toMatchObject(
        times(count, () => ({ name: "AbortError" })),
      );
    },
  );

  it("gives a signal to the transport as it is only the first time", async () => {
    const given = [];
    const fetch = async (_, init) => (given.push(init.signal), new Response());
    const { loader } = await setUp(undefined, { fetch });
    const { signal } = new AbortController();
    await loader.fetch("/", { signal });
    await loader.fetch("/", { signal });
    expect(given.map((one) => one === signal)).toEqual([true, false]);
  });

  it("cancelAll fails requests that wait and requests in flight, and not later ones", async () => {
    const { api, oauth2, tokens, loader } = await setUp(({ path }) => path !== "/slow" && OK);
    const inFlight = failureOf(loader.fetch("/slow"));
    await until(() => api.requests.length);
    await oauth2.forgetTokens();
    const release = tokens.hold();
    const queued = failureOf(loader.fetch("/queued"));
    expect(loader.waiting).toBe(1);

    loader.cancelAll();
    expect(loader.waiting).toBe(0);
    expect([(await inFlight).code, (await queued).code]).toEqual(["cancelled", "cancelled"]);
    release();
    await loader.fetch("/later");
    expect(api.requests.map(({ path }) => path)).toEqual(["/slow", "/later"]);
  });
});

describe("metrics", () => {
  it("report requests that fail before anything is sent", async () => {
    const { loader } = await setUp(undefined, { fetch: () => expect.unreachable() });
    const codes = [];
    loader.on("request", ({ errorCode }) => codes.push(errorCode));
    await failureOf(loader.fetch("https://other.example/"));
    await failureOf(loader.fetch("/", { signal: AbortSignal.abort() }));
    expect(codes).toEqual(["origin_not_allowed", "cancelled"]);
  });

  it("count attempts, redirects and the wait, and leave the query out", async () => {
    const { api, tokens, loader } = await setUp((request) =>
      request.path === "/a" ? redirectTo("/b") : refusingFirstToken(request),
    );
    const events = [];
    loader.on("request", (metrics) => events.push(metrics));
    setTimeout(tokens.hold(), 30);
    await loader.fetch("/a?key=secret");

    const [{ queuedMs, totalMs, ...rest }] = events;
    expect(events).toHaveLength(1);
    expect(rest).toEqual({
      method: "GET",
      url: `${api.url}/a`,
      status: 200,
      attempts: 2,
      redirects: 1,
    });
    expect(queuedMs).toBeGreaterThan(20);
    expect(totalMs).toBeGreaterThan(queuedMs);
  });

  it("name a failure, whatever another listener throws", async () => {
    const { loader } = await setUp((_, response) => void response.destroy());
    const listener = vi.fn();
    loader.on("request", () => expect.unreachable());
    const stop = loader.on("request", listener);
    await failureOf(loader.fetch("/"));
    stop();
    await failureOf(loader.fetch("/"));
    expect(listener.mock.calls).toMatchObject([[{ errorCode: "network_error", attempts: 1 }]]);
  });
});

it("reads options that are inherited, as fetch does", async () => {
  const { loader } = await setUp(({ method, body }) => ({ body: `${method} ${body}` }));
  const options = new Request("https://other.example", { method: "PUT", body: "data" });
  const controller = new AbortController();
  controller.abort();

  expect(await (await loader.fetch("/", options)).text()).toBe("PUT data");
  await expect(loader.fetch("/", controller)).rejects.toBe(controller.signal.reason);
});
