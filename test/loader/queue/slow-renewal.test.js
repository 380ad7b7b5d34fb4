import { DataLoader } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { API, FakeServer, idle, useFakeClock } from "../../support/fake-server.js";

beforeEach(useFakeClock);

/** `/picky` has refused AT1, and the server has not answered the refresh. */
async function setUp(reply = { expires_in: 3600 }) {
  const server = Object.assign(new FakeServer(), { reply });
  const oauth2 = server.client();
  await oauth2.authorize();
  const fetch = async (url, init) =>
    url.endsWith("/picky") && init.headers.authorization === "Bearer AT1"
      ? new Response("", { status: 401 })
      : server.fetch(url, init);
  const createLoader = () => new DataLoader(oauth2, { baseUrl: API, fetch });
  const loader = createLoader();
  const answers = {};
  const send = (path, through = loader) =>
    through.fetch(path).then(
      async (response) => (answers[path] = await response.text()),
      (error) => (answers[path] = error.code),
    );
  const refresh = server.hold();
  const picky = send("/picky");
  await refresh.arrived;
  return { answers, send, loader, createLoader, finish: () => (refresh.release(), picky) };
}

async function pass(ms) {
  await idle();
  vi.advanceTimersByTime(ms);
  await idle();
}

describe("while the renewal of a refused token hangs", () => {
  it("the other requests go out with it after 2 s, and the refused one waits on", async () => {
    const { answers, send, createLoader, finish } = await setUp();
    void send("/queued");
    await pass(1999);
    void send("/elsewhere", createLoader());
    await pass(0);
    expect(answers).toEqual({});

    await pass(1);
    expect(answers).toEqual({ "/queued": "AT1", "/elsewhere": "AT1" });
    expect(await send("/later")).toBe("AT1");
    expect(await finish()).toBe("AT2");
    expect(await send("/afterwards")).toBe("AT2");
  });

  it("the refused request can still be cancelled", async () => {
    const { answers, loader, finish } = await setUp();
    await pass(2000);
    expect(loader.waiting).toBe(1);
    loader.cancelAll();
    await finish();
    expect([answers, loader.waiting]).toEqual([{ "/picky": "cancelled" }, 0]);
  });

  it("a token that has expired meanwhile is not used", async () => {
    const { answers, send, finish } = await setUp({ expires_in: 1 });
    const queued = send("/queued");
    await pass(2000);
    expect(answers).toEqual({});
    await finish();
    expect(await queued).not.toBe("AT1");
  });
});
