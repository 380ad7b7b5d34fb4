import { MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { FakeServer, HOUR, idle, sleepFor, useFakeClock } from "../support/fake-server.js";
import { failureOf } from "../support/helpers.js";

let server, storage, oauth2;
const stored = () => server.client({ storage }).getTokens();

beforeEach(async () => {
  useFakeClock();
  server = new FakeServer();
  storage = new MemoryStorage();
  oauth2 = server.client({ storage, timeoutMs: 5000 });
  await oauth2.authorize();
  sleepFor(HOUR);
});

it("a reply that lay unread through a sleep expires as if it had come at once", async () => {
  const reply = server.hold();
  const sentAt = Date.now();
  const waiting = oauth2.authorize();
  await reply.arrived;
  sleepFor(HOUR / 2);
  reply.release();

  expect(await waiting).toMatchObject({ accessToken: "AT2", expiresAt: sentAt + HOUR });
});

describe("a reply that comes after timeoutMs", () => {
  let reply, failed;
  beforeEach(async () => {
    oauth2.on("failed", (failed = vi.fn()));
    reply = server.hold();
    const waiting = failureOf(oauth2.getAccessToken());
    await reply.arrived;
    await vi.advanceTimersByTimeAsync(5000);
    expect((await waiting).code).toBe("timeout");
  });

  it("is saved, and serves the next caller at once", async () => {
    await vi.advanceTimersByTimeAsync(59_000);
    reply.release();
    await idle();

    expect(await oauth2.getAccessToken()).toBe("AT2");
    expect((await stored()).refreshToken).toBe("RT2");
    expect(failed).toHaveBeenCalledOnce();
  });

  it("keeps everyone from spending the old token, and holds a later caller for timeoutMs", async () => {
    await vi.advanceTimersByTimeAsync(2000);
    const later = failureOf(oauth2.getAccessToken());
    const other = server.client({ storage }).getAccessToken();
    await idle();
    await vi.advanceTimersByTimeAsync(5000);
    expect((await later).code).toBe("timeout");
    reply.release();

    expect(await other).toBe("AT2");
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("is given up when the grace is over, which frees the lock", async () => {
    await vi.advanceTimersByTimeAsync(60_000);
    server.refreshTokens.add("RT1");
    expect(await server.client({ storage }).getAccessToken()).toBe("AT3");
  });

  it("still has its grace after a freeze, in which only one timer could fall due", async () => {
    sleepFor(HOUR / 2);
    await vi.advanceTimersToNextTimerAsync();
    reply.release();
    await idle();
    expect((await stored()).refreshToken).toBe("RT2");
  });
});

it("a reply that arrived during a freeze past timeoutMs still serves its caller", async () => {
  const reply = server.hold();
  const token = oauth2.getAccessToken();
  await reply.arrived;
  vi.spyOn(performance, "now").mockReturnValue(performance.now() + 60_000);
  vi.advanceTimersByTime(5000);
  reply.release();
  expect(await token).toBe("AT2");
});

describe("the new refresh token reaches the store", () => {
  const deep = (open, close) => open.repeat(100_000) + "1" + close.repeat(100_000);
  const good = '"access_token":"AT9","refresh_token":"RT9"';

  it.each([
    ["arrays nested 100,000 deep", `{${good},"a":${deep("[", "]")}}`],
    ["objects nested 100,000 deep", `{${good},"a":${deep('{"a":', "}")}}`],
    ["a deep scope", `{${good},"scope":${deep("[", "]")}}`],
    ["900 KB of other members", `{${good},"a":"${"\\\\".repeat(450_000)}","n":${"9".repeat(30)}}`],
    ["a member named __proto__", `{${good},"__proto__":{"refresh_token":"no"}}`],
  ])("with its access token, beside %s", async (_name, body) => {
    server.next(() => new Response(body));
    expect(await oauth2.getAccessToken()).toBe("AT9");
    expect((await stored()).refreshToken).toBe("RT9");
  });

  it.each([
    ["an error beside it", `{${good},"error":"invalid_grant"}`, 200],
    ["a failing status", `{${good}}`, 500],
    ["a warning before the JSON", `<b>Warning</b>: deprecated {${good}}`, 200],
    ["JSON that is cut short", `{${good},"a":`, 200],
    ["no access token", '{"refresh_token":"RT9"}', 200],
    ["a form with no access token", "refresh_token=RT9&a=b", 200],
  ])("though the call fails on %s", async (_name, body, status) => {
    server.next(() => new Response(body, { status }));
    await failureOf(oauth2.refresh());
    expect((await stored()).refreshToken).toBe("RT9");
    expect(server.refreshes).toEqual(["RT1"]);
  });
});

it("a refresh keeps the members of extra that it does not repeat, but no lifetime", async () => {
  const lifetimes = { refresh_token_expires_in: 9, ext_expires_in: 9, expires_at: 9, issued_at: 9 };
  server.reply = { instance_url: "https://one.example", team: "a", site: "b", ...lifetimes };
  await oauth2.refresh();
  server.reply = { team: "c", site: null };
  await oauth2.refresh();

  const extra = { instance_url: "https://one.example", team: "c", site: "b" };
  expect((await stored()).extra).toEqual(extra);
});
