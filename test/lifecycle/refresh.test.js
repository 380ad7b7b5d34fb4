import { DataLoader, MemoryStorage, PasswordGrant } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  API,
  FakeServer,
  HOUR,
  idle,
  networkFailure,
  refusal,
  silence,
  sleepFor,
  status,
  until,
  useFakeClock,
  withTimePassing,
} from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";

let server, storage, oauth2;

beforeEach(async () => {
  useFakeClock();
  server = new FakeServer();
  storage = new MemoryStorage();
  oauth2 = server.client({ storage });
  await oauth2.authorize();
});

describe("a refresh token is spent once", () => {
  it("by a storm of callers on several clients of one store", async () => {
    const clients = [oauth2, ...times(4, () => server.client({ storage }))];
    await Promise.all(clients.map((client) => client.authorize()));
    sleepFor(HOUR);
    const tokens = await Promise.all(times(200, (index) => clients[index % 5].getAccessToken()));

    expect(new Set(tokens)).toEqual(new Set(["AT2"]));
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("by a client that slept through another's refreshes", async () => {
    const other = server.client({ storage });
    await other.refresh();
    await other.refresh();
    sleepFor(HOUR);

    expect(await oauth2.getAccessToken()).toBe("AT4");
    expect(server.refreshes).toEqual(["RT1", "RT2", "RT3"]);
  });

  it("by refresh() and a request at the same moment", async () => {
    sleepFor(HOUR);
    await Promise.all([oauth2.refresh(), oauth2.authorize(), oauth2.refresh()]);
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("and the lock is not held while a person signs in", async () => {
    server.approvesAtOnce = false;
    const signingIn = failureOf(
      server.client({ storage, signInTimeoutMs: 5000 }).authorize({ force: true }),
    );
    await until(() => server.windows.length === 2);

    expect((await oauth2.refresh()).accessToken).toBe("AT2");
    expect((await withTimePassing(signingIn, 1000)).code).toBe("timeout");
  });
});

describe("a refresh that has been sent", () => {
  it("is saved even when every caller has given up", async () => {
    sleepFor(HOUR);
    const reply = server.hold();
    const controller = new AbortController();
    const waiting = failureOf(oauth2.authorize({ signal: controller.signal }));
    await reply.arrived;
    controller.abort();
    expect((await waiting).code).toBe("cancelled");
    reply.release();
    await idle();

    expect((await server.client({ storage }).getTokens()).refreshToken).toBe("RT2");
  });

  it("is not repeated by a caller who comes after the others gave up", async () => {
    sleepFor(HOUR);
    const reply = server.hold();
    const controller = new AbortController();
    const waiting = failureOf(oauth2.authorize({ signal: controller.signal }));
    await reply.arrived;
    controller.abort();
    await waiting;
    const latecomer = oauth2.getAccessToken();
    await idle();
    reply.release();

    expect(await latecomer).toBe("AT2");
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("keeps the new refresh token when the rest of the reply is of no use", async () => {
    server.reply = { token_type: "mac" };
    expect((await failureOf(oauth2.refresh())).code).toBe("invalid_response");
    expect(await server.client({ storage }).getTokens()).toMatchObject({
      accessToken: "AT1",
      refreshToken: "RT2",
    });
  });

  it("keeps the new refresh token when mapTokenReply trips over the reply", async () => {
    const client = server.client({
      storage,
      mapTokenReply: (reply) => ({ ...reply, id: reply.user.id }),
    });
    await expect(client.refresh()).rejects.toThrow(/mapTokenReply/);
    expect((await oauth2.refresh()).accessToken).toBe("AT3");
  });

  it("keeps the old refresh token, and takes no lifetime from the old access token", async () => {
    server.reply = { refresh_token: undefined };
    sleepFor(HOUR);
    const tokens = await oauth2.authorize();
    sleepFor(100 * HOUR);
    await oauth2.authorize();

    expect(tokens).toMatchObject({ accessToken: "AT2", refreshToken: "RT1" });
    expect(tokens).not.toHaveProperty("expiresAt");
    expect(server.refreshes).toEqual(["RT1"]);
  });
});

describe("a refresh token is dropped only when the server says that it is dead", () => {
  const html = () => new Response("<html>Forbidden</html>", { status: 403 });
  it.each([
    ["a 500", status(500), "invalid_response"],
    ["a reset", networkFailure(), "network_error"],
    ["a page of HTML", html, "invalid_response"],
    ["silence", silence, "timeout"],
    ["a word that is also ours", refusal("login_required", 503), "login_required"],
    ["invalid_client", refusal("invalid_client", 401), "invalid_client"],
    ["invalid_grant from a server that is down", refusal("invalid_grant", 503), "invalid_grant"],
  ])("%s keeps it and opens no window", async (_name, answer, code) => {
    sleepFor(HOUR);
    server.next(answer, answer, answer);

    expect((await withTimePassing(failureOf(oauth2.authorize()), 1000)).code).toBe(code);
    expect((await oauth2.getTokens()).refreshToken).toBe("RT1");
    expect(server.windows).toHaveLength(1);
  });

  it("a dead one leads to one new sign-in", async () => {
    server.refreshTokens.clear();
    sleepFor(HOUR);

    expect(new Set(await Promise.all(times(20, () => oauth2.getAccessToken())))).toEqual(
      new Set(["AT2"]),
    );
    expect(server.windows).toHaveLength(2);
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("a dead one leads to login_required where nobody may be asked, and is not tried again", async () => {
    server.refreshTokens.clear();
    sleepFor(HOUR);
    const error = await failureOf(oauth2.authorize({ interactive: false }));
    await failureOf(server.client({ storage }).authorize({ interactive: false }));

    expect(error).toMatchObject({ code: "login_required", cause: { code: "invalid_grant" } });
    expect(await oauth2.getTokens()).toBeUndefined();
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("refresh() reports the refusal itself, and leaves the valid access token", async () => {
    server.refreshTokens.clear();
    expect(await failureOf(oauth2.refresh())).toMatchObject({ code: "invalid_grant", status: 400 });
    expect(await oauth2.getTokens()).not.toHaveProperty("refreshToken");
    expect(await oauth2.getAccessToken()).toBe("AT1");
  });

  it("a preset can name other codes for a dead token", async () => {
    const client = server.client({ storage, deadRefreshTokenErrors: ["bad_refresh_token"] });
    sleepFor(HOUR);
    server.next(refusal("bad_refresh_token", 200));
    expect(await client.getAccessToken()).toBe("AT2");
    expect(server.windows).toHaveLength(2);
  });

  it("a grant with nobody to ask runs again", async () => {
    const client = server.client({ username: "u", password: "p" }, PasswordGrant);
    await client.authorize();
    server.refreshTokens.clear();
    sleepFor(HOUR);

    expect(await client.getAccessToken({ interactive: false })).toBe("AT3");
  });

  it("the loser of a race adopts the winner's tokens, where a lock has failed to exclude", async () => {
    storage.lock = (_key, task) => task();
    sleepFor(HOUR);
    server.next(async (answer) => {
      await server.client({ storage }).authorize();
      return answer();
    });

    expect(await oauth2.getAccessToken()).toBe("AT2");
    expect((await oauth2.getTokens()).refreshToken).toBe("RT2");
    expect(server.windows).toHaveLength(1);
  });
});

it("tokens that another client refreshed do not count against the refresh budget", async () => {
  const [loader, other] = [new DataLoader(oauth2, { baseUrl: API }), server.client({ storage })];
  for (let count = 0; count < 8; count++) {
    server.accessTokens.clear();
    await other.refresh();
    expect((await loader.fetch("/")).status).toBe(200);
  }
});

it("a client that has used up its refreshes still picks up another client's token", async () => {
  const loader = new DataLoader(oauth2, { baseUrl: API });
  const afterRefusal = () => (server.accessTokens.clear(), loader.fetch("/"));
  for (let count = 0; count < 5; count++) await afterRefusal();
  server.accessTokens.clear();
  await server.client({ storage }).refresh();

  expect((await loader.fetch("/")).status).toBe(401);
  await idle();
  expect(await (await loader.fetch("/")).text()).toBe("AT7");
});

describe("waiting for the lock", () => {
  beforeEach(async () => {
    sleepFor(HOUR);
    const reply = server.hold();
    void server.client({ storage, timeoutMs: 10 * HOUR }).authorize();
    await reply.arrived;
  });

  it("is bounded", async () => {
    const error = await withTimePassing(failureOf(oauth2.authorize()), 5000);
    expect(error).toMatchObject({
      code: "timeout",
      message: expect.stringMatching(/lock.*60000 ms/),
    });
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("is soon given up while the token is still valid, but not once it has expired", async () => {
    sleepFor(-50_000);
    const start = Date.now();
    expect(await withTimePassing(oauth2.getAccessToken(), 500)).toBe("AT1");
    expect(await oauth2.getAccessToken()).toBe("AT1");
    expect(Date.now() - start).toBe(2000);

    sleepFor(47_000);
    expect((await withTimePassing(failureOf(oauth2.authorize()), 2000)).code).toBe("timeout");
  });

  it("can be aborted", async () => {
    const controller = new AbortController();
    const waiting = failureOf(oauth2.authorize({ signal: controller.signal }));
    await idle();
    controller.abort();
    expect(await waiting).toMatchObject({ code: "cancelled", cause: { name: "AbortError" } });
  });
});

it.each([
  [{ scope: "api" }, /no refresh token\. Many .* "offline_access"/],
  [{ scope: "offline_access", consentForOfflineAccess: false }, /"consentForOfflineAccess": true/],
  [{ scope: "offline_access" }, /no refresh token\. Call/],
])("with %j, a missing refresh token is named with what may bring one", async (settings, words) => {
  const oauth2 = new FakeServer().client(settings);
  await oauth2.setTokens({ accessToken: "AT" });
  await expect(oauth2.refresh()).rejects.toThrow(words);
});

it.each([Infinity, 2 ** 31])("a timeoutMs of %d overflows no timer", async (timeoutMs) => {
  vi.useRealTimers();
  const emitWarning = vi.spyOn(process, "emitWarning");
  const oauth2 = new FakeServer().client({ timeoutMs });
  await oauth2.authorize();
  expect((await oauth2.refresh()).accessToken).toBe("AT2");
  expect(emitWarning).not.toHaveBeenCalled();
});
