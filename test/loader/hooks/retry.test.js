import { describe, expect, it, vi } from "vitest";
import { retryDelayMs } from "../../../src/loader/hooks/retry.ts";
import { deferred, failureOf } from "../../support/helpers.js";
import { inTurn, OK, setUp, streamOf, until } from "../fixture.js";

const QUICK = { baseDelayMs: 1 };
const reset = (_, response) => void response.destroy();
const silence = () => undefined;

describe("the policy", () => {
  it.each([
    ["nothing unless asked", undefined, {}, { status: 503 }, 1],
    ["a 5xx twice", QUICK, {}, { status: 503 }, 3],
    ["408", QUICK, {}, { status: 408 }, 3],
    ["429", QUICK, {}, { status: 429 }, 3],
    ["a network error", QUICK, {}, reset, 3],
    ["no 404", QUICK, {}, { status: 404 }, 1],
    ["a PUT", QUICK, { method: "put", body: "x" }, { status: 503 }, 3],
    ["no POST", QUICK, { method: "POST" }, { status: 503 }, 1],
    ["no stream", QUICK, { method: "PUT", body: streamOf("x") }, { status: 503 }, 1],
    ["listed methods", { ...QUICK, methods: ["post"] }, { method: "POST" }, reset, 3],
    ["listed statuses", { ...QUICK, statuses: [409], limit: 4 }, {}, { status: 409 }, 5],
    ["what decide wants", { decide: async () => 0 }, { method: "POST" }, { status: 400 }, 3],
    ["nothing that decide refuses", { decide: () => false }, {}, { status: 503 }, 1],
    ["nothing for a request that opts out", QUICK, { retry: false }, { status: 503 }, 1],
    [
      "for a request that opts in",
      undefined,
      { retry: 1 },
      { status: 503, headers: { "retry-after": "0" } },
      2,
    ],
  ])("retries %s", async (_, retry, init, reply, sends) => {
    const { api, loader } = await setUp(inTurn(reply), { retry });
    const { status, code } = await loader.fetch("/", init).catch((error) => error);
    expect(status ?? code).toBe(reply.status ?? "network_error");
    expect(api.requests).toHaveLength(sends);
  });

  it("is cut short by an abort during the delay", async () => {
    const decide = vi.fn(() => 60_000);
    const { loader } = await setUp(() => ({ status: 503 }), { retry: { decide } });
    const controller = new AbortController();
    const failure = failureOf(loader.fetch("/", { signal: controller.signal }));
    await until(() => decide.mock.calls.length);
    controller.abort("why");
    expect(await failure).toBe("why");
  });
});

describe("the delay", () => {
  const outcome = (headers) => ({
    method: "GET",
    response: new Response(null, { status: 429, headers }),
  });

  it.each([
    [0, [150, 300, 600, 1000]],
    [1, [300, 600, 1200, 2000]],
  ])("doubles up to its bound, with jitter at %i", async (random, delays) => {
    vi.spyOn(Math, "random").mockReturnValue(random);
    const policy = { limit: 9, maxDelayMs: 2000 };
    expect(await Promise.all([0, 1, 2, 3].map((n) => retryDelayMs(policy, outcome(), n)))).toEqual(
      delays,
    );
  });

  it("is what Retry-After says, unless that is too long to wait", async () => {
    expect(await retryDelayMs(true, outcome({ "retry-after": "7" }), 0)).toBe(7000);
    expect(await retryDelayMs(true, outcome({ "retry-after": "3600" }), 0)).toBeUndefined();
  });
});

describe("a time-out", () => {
  it("fails the request and closes its connection", async () => {
    const closed = deferred();
    const { api, loader } = await setUp((_, response) => void response.on("close", closed.resolve));
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const arrived = new Promise((resolve) =>
      api.server.once("request", () => setImmediate(resolve)),
    );
    const failure = failureOf(loader.fetch("/", { timeoutMs: 200 }));
    await arrived;
    vi.advanceTimersByTime(200);
    expect((await failure).code).toBe("timeout");
    await closed.promise;
  });

  it("is for each attempt, and does not count the wait for a token", async () => {
    const answers = inTurn(
      () => new Promise(silence),
      async () => new Response(),
    );
    const { tokens, loader } = await setUp(undefined, {
      timeoutMs: 10,
      retry: { ...QUICK, limit: 1 },
      fetch: answers,
    });
    setTimeout(tokens.hold(), 50);
    expect((await loader.fetch("/")).status).toBe(200);
  });

  it("leaves a long download alone", async () => {
    const { loader } = await setUp(() => OK);
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const response = await loader.fetch("/", { timeoutMs: 200 });
    vi.advanceTimersByTime(200);
    expect(await response.json()).toEqual({ ok: true });
  });
});
