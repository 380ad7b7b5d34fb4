import { ClientCredentialsGrant, MemoryStorage, PasswordGrant } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  FakeServer,
  HOUR,
  idle,
  refusal,
  sleepFor,
  status,
  useFakeClock,
  withTimePassing,
} from "../support/fake-server.js";
import { times } from "../support/helpers.js";

let server;

beforeEach(() => {
  useFakeClock();
  server = new FakeServer();
});

async function signedIn(settings, Grant) {
  const client = server.client(settings, Grant);
  await client.authorize();
  return client;
}

async function pass(ms) {
  await vi.advanceTimersByTimeAsync(ms);
  await idle();
}

describe("expiry", () => {
  it.each([
    [3600, 3540],
    [100, 50],
    [2, 1],
  ])("a token of %i s is renewed from %i s on", async (lifetime, renewal) => {
    server.reply = { expires_in: lifetime };
    const oauth2 = await signedIn();
    sleepFor(renewal * 1000 - 1);
    expect(await oauth2.getAccessToken()).toBe("AT1");
    sleepFor(1);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });

  it("the still-valid token is used when an early refresh fails", async () => {
    const oauth2 = await signedIn();
    const failed = vi.fn();
    oauth2.on("failed", failed);
    sleepFor(HOUR - 50_000);
    server.next(...times(3, () => status(503)));

    expect(await withTimePassing(oauth2.getAccessToken())).toBe("AT1");
    expect(await oauth2.getAccessToken()).toBe("AT1");
    expect(server.refreshes).toHaveLength(3);
    expect(failed).toHaveBeenCalledOnce();
  });

  it("a token that only a person can renew is used to its end", async () => {
    server.reply = { expires_in: 3600, refresh_token: undefined };
    const oauth2 = await signedIn();
    sleepFor(HOUR - 1);
    expect(await oauth2.getAccessToken()).toBe("AT1");
    sleepFor(1);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });

  it("a lifetime of zero serves those who wait, and then counts as expired", async () => {
    server.reply = { expires_in: 0 };
    const oauth2 = server.client({ backgroundRefresh: true });
    expect(await Promise.all(times(2, () => oauth2.getAccessToken()))).toEqual(["AT1", "AT1"]);
    await pass(HOUR);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });

  it("a lifetime of zero can mean for ever", async () => {
    server.reply = { expires_in: 0 };
    const oauth2 = await signedIn({ zeroLifetime: "forever" });
    sleepFor(1000 * HOUR);
    expect(await oauth2.getAccessToken()).toBe("AT1");
  });

  it.each([
    [undefined, "AT1"],
    [false, "AT2"],
  ])(
    "with tokenAssumeUnexpired %s, a token of unknown lifetime gives %s next",
    async (tokenAssumeUnexpired, next) => {
      server.reply = {};
      const oauth2 = await signedIn({ tokenAssumeUnexpired });
      expect(await oauth2.getAccessToken()).toBe(next);
    },
  );
});

describe("client credentials renew in the background", () => {
  beforeEach(() => {
    server.reply = { expires_in: 3600, refresh_token: undefined };
  });

  it("so that no request waits", async () => {
    const oauth2 = await signedIn({}, ClientCredentialsGrant);
    sleepFor(HOUR - 50_000);
    const reply = server.hold();

    expect(await oauth2.getAccessToken()).toBe("AT1");
    await reply.arrived;
    expect(await oauth2.getAccessToken()).toBe("AT1");
    reply.release();
    await idle();
    expect(await oauth2.getAccessToken()).toBe("AT2");
    expect(server.requests).toHaveLength(2);
  });

  it("even if no request comes just before expiry", async () => {
    const oauth2 = await signedIn({}, ClientCredentialsGrant);
    await pass(HOUR + 1000);
    expect(server.requests).toHaveLength(2);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });

  it("but not for a client that nobody uses any more", async () => {
    const oauth2 = await signedIn({}, ClientCredentialsGrant);
    await pass(10 * HOUR);
    expect(server.requests).toHaveLength(2);
    expect(await oauth2.getAccessToken()).toBe("AT3");
  });

  it("past a refresh token that the server hands out and then refuses", async () => {
    server.reply = { expires_in: 3600 };
    const oauth2 = await signedIn({}, ClientCredentialsGrant);
    server.next(refusal("unauthorized_client"));
    await pass(HOUR - 1000);

    expect(server.requests.map((form) => form.grant_type)).toEqual([
      "client_credentials",
      "refresh_token",
      "client_credentials",
    ]);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });
});

describe("refresh tokens", () => {
  it("are not spent in the background unless the user opts in", async () => {
    const clients = [
      await signedIn(),
      await signedIn({ username: "u", password: "p" }, PasswordGrant),
    ];
    await pass(HOUR - 50_000);
    expect(server.refreshes).toEqual([]);
    expect([await clients[0].getAccessToken(), await clients[1].getAccessToken()]).toEqual([
      "AT3",
      "AT4",
    ]);
  });

  it("are spent ahead of each expiry with backgroundRefresh, until sign-out", async () => {
    const oauth2 = await signedIn({ backgroundRefresh: true });
    await pass(3 * HOUR);
    await oauth2.forgetTokens();
    await pass(3 * HOUR);
    expect(server.refreshes).toEqual(["RT1", "RT2", "RT3"]);
  });

  it("are spent soon after the machine wakes, and again if the network is not yet up", async () => {
    const oauth2 = await signedIn({ backgroundRefresh: true });
    server.next(...times(3, () => status(503)));
    sleepFor(8 * HOUR);
    await pass(20_000);
    expect((await oauth2.getTokens()).accessToken).toBe("AT2");
  });

  it("are not spent early when the lifetime is beyond the timer limit", async () => {
    const days = (count) => count * 24 * HOUR;
    server.reply = { expires_in: days(60) / 1000 };
    const oauth2 = await signedIn({ backgroundRefresh: true });
    await pass(HOUR);
    sleepFor(days(59));
    await pass(HOUR);
    expect(server.refreshes).toEqual([]);
    await pass(22 * HOUR);
    expect((await oauth2.getTokens()).accessToken).toBe("AT2");
  });

  it("open no window in the background when they are dead", async () => {
    const oauth2 = await signedIn({ backgroundRefresh: true });
    server.refreshTokens.clear();
    await pass(3 * HOUR);
    expect(server.refreshes).toEqual(["RT1"]);
    expect(server.windows).toHaveLength(1);
    expect(await oauth2.getTokens()).not.toHaveProperty("refreshToken");
  });
});

describe("a token that was issued while the clock was fast", () => {
  it.each([
    ["the same client", (client) => client],
    ["a new process", (_client, storage) => server.client({ storage })],
  ])("is replaced by %s once the clock is put right", async (_name, next) => {
    const storage = new MemoryStorage();
    const oauth2 = await signedIn({ storage });
    sleepFor(-22 * HOUR);
    expect(await next(oauth2, storage).getAccessToken()).toBe("AT2");
  });

  it("ends by the monotonic clock, if the wall clock was set back by less than its age", async () => {
    const oauth2 = await signedIn();
    const later = performance.now() + HOUR + 60_000;
    vi.spyOn(performance, "now").mockReturnValue(later);
    sleepFor(HOUR / 2);
    expect(await oauth2.getAccessToken()).toBe("AT2");
  });

  it("is kept if two machines' clocks differ by a few seconds", async () => {
    const oauth2 = await signedIn();
    sleepFor(-20_000);
    expect(await oauth2.getAccessToken()).toBe("AT1");
  });
});
