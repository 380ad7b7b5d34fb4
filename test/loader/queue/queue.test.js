import { execFile } from "node:child_process";
import { getEventListeners } from "node:events";
import { promisify } from "node:util";
import { CodeGrant, DataLoader, LoopbackAuthorizer, MemoryStorage } from "grantline";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { bundleScript } from "../../support/bundle.js";
import { deferred, failureOf, times } from "../../support/helpers.js";
import { setUp, tokenOf, until } from "../fixture.js";

/** A loader whose transport records each request, and answers when `answer(path)` resolves. */
async function setUpRecording(answer = () => undefined, options = {}) {
  const sent = [];
  const fetch = async (url, init) => {
    const path = new URL(url).pathname;
    sent.push({ path, token: tokenOf(init) });
    return new Response(null, await answer(path, tokenOf(init)));
  };
  return { ...(await setUp(undefined, { fetch, ...options })), sent };
}

describe("while a token is being got", () => {
  it("requests wait, and are then sent in order", async () => {
    const { loader, sent } = await setUpRecording();
    const all = Promise.all(times(500, (n) => loader.fetch(`/${n}`)));
    expect([loader.waiting, sent.length]).toEqual([500, 0]);
    await all;
    expect(sent.map(({ path }) => path)).toEqual(times(500, (n) => `/${n}`));
    expect(loader.waiting).toBe(0);
  });

  it("they all fail with the same error if it cannot be had", async () => {
    const { tokens, loader } = await setUp();
    tokens.reply = () => ({ status: 400, json: { error: "invalid_scope" } });
    const errors = await Promise.all(times(20, () => failureOf(loader.fetch("/"))));
    expect([...new Set(errors)]).toMatchObject([{ code: "invalid_scope" }]);
    expect([tokens.issued, loader.waiting]).toEqual([1, 0]);
  });

  it("each can be aborted alone", async () => {
    const { loader, sent } = await setUpRecording();
    const controllers = times(5, () => new AbortController());
    const results = controllers.map(({ signal }, n) =>
      loader.fetch(`/${n}`, { signal }).catch((e) => e),
    );
    for (const n of [0, 2, 4]) controllers[n].abort(n);
    expect(loader.waiting).toBe(2);
    expect(await Promise.all(results)).toMatchObject([0, { ok: true }, 2, { ok: true }, 4]);
    expect(sent.map(({ path }) => path)).toEqual(["/1", "/3"]);
  });

  it("any number put two listeners on a signal that they share, and take them off", async () => {
    const { loader } = await setUpRecording();
    const { signal } = new AbortController();
    const all = Promise.all(times(2000, () => loader.fetch("/", { signal })));
    expect(getEventListeners(signal, "abort")).toHaveLength(2);
    await all;
    expect(getEventListeners(signal, "abort")).toHaveLength(0);
  });

  it("the sign-in ends when the last of them has left", async () => {
    const opened = deferred();
    const oauth2 = new CodeGrant({
      authorizeUrl: "https://id.example/authorize",
      tokenUrl: "https://id.example/token",
      clientId: "id",
      storage: new MemoryStorage(),
      authorizer: new LoopbackAuthorizer({ open: opened.resolve }),
    });
    const loader = new DataLoader(oauth2, { baseUrl: "https://api.example" });
    const controllers = times(2, () => new AbortController());
    const failures = controllers.map(({ signal }) => failureOf(loader.fetch("/", { signal })));
    const callback = new URL(await opened.promise).searchParams.get("redirect_uri");
    const isListening = () => fetch(callback).then(Boolean, () => false);

    controllers[0].abort();
    await failures[0];
    expect(await isListening()).toBe(true);
    controllers[1].abort();
    await until(async () => !(await isListening()));
  });

  it("a request without a token does not wait", async () => {
    const { tokens, loader } = await setUp();
    const release = tokens.hold();
    const signed = loader.fetch("/");
    expect((await loader.fetch("/", { auth: false })).status).toBe(200);
    release();
    await signed;
  });

  it.each([
    [3, { maxQueued: 3 }],
    [100_000, {}],
  ])("one more than %i is refused at once", async (bound, options) => {
    const { tokens, loader } = await setUp(undefined, options);
    tokens.hold();
    let cancelled = 0;
    const count = () => cancelled++;
    for (let n = 0; n < bound; n++) loader.fetch("/").catch(count);
    await expect(loader.fetch("/")).rejects.toMatchObject({ code: "queue_full" });
    expect([loader.waiting, cancelled]).toEqual([bound, 0]);
    loader.cancelAll();
    await until(() => cancelled === bound);
  });
});

describe("a long release", () => {
  it("does not send the rest with a token that has expired meanwhile", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    const { loader, sent } = await setUpRecording((path) => {
      if (path === "/200") vi.setSystemTime(Date.now() + 2 * 3600_000);
    });
    await Promise.all(times(600, (n) => loader.fetch(`/${n}`)));
    expect(new Set(sent.slice(400).map(({ token }) => token))).toEqual(new Set(["token-2"]));
    expect(sent).toHaveLength(600);
  });

  it("stops sending a token once it has been refused", async () => {
    const { tokens, loader, sent } = await setUpRecording((_, token) => ({
      status: token === "token-1" ? 401 : 200,
    }));
    const responses = await Promise.all(times(1000, () => loader.fetch("/")));
    expect(responses.every(({ ok }) => ok)).toBe(true);
    expect(sent.filter(({ token }) => token === "token-1")).toHaveLength(128);
    expect(tokens.issued).toBe(2);
  });

  it("uses a token with no lifetime for those who waited, and for nobody else", async () => {
    const { tokens, loader, sent } = await setUpRecording();
    tokens.reply = (count) => ({ json: { access_token: `token-${count}`, expires_in: 0 } });
    await Promise.all(times(500, () => loader.fetch("/")));
    expect(tokens.issued).toBe(1);
    await loader.fetch("/");
    expect([tokens.issued, sent.at(-1).token]).toEqual([2, "token-2"]);
  });

  it("goes on past long polls that end only when a later request is answered", async () => {
    const published = deferred();
    const { loader } = await setUpRecording((path) =>
      path === "/poll" ? published.promise : published.resolve(),
    );
    const responses = await Promise.all([
      ...times(300, () => loader.fetch("/poll")),
      loader.fetch("/publish"),
    ]);
    expect(responses).toHaveLength(301);
  });

  it.skipIf(process.platform !== "linux").each(["headers", "body"])(
    "stays within a low limit on open files, when the API is slow with the %s",
    async (late) => {
      const script = await bundleScript(new URL("release-script.js", import.meta.url));
      onTestFinished(script.remove);
      // Long enough for the window to widen past the limit, if nothing held it back.
      let stall;
      const { api } = await setUp(async ({ path }, response) => {
        if (path === "/token") return { json: { access_token: "token" } };
        if (late === "body") response.flushHeaders();
        await (stall ??= new Promise((resolve) => setTimeout(resolve, 1500)));
        response.end("done");
      });
      const command = [
        "-c",
        'ulimit -n 512 && exec "$@"',
        "sh",
        process.execPath,
        script.path,
        api.url,
      ];
      const { stdout } = await promisify(execFile)("sh", command);
      expect(JSON.parse(stdout)).toEqual({ 200: 700 });
    },
  );
});
