import { ClientCredentialsGrant, MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  FakeServer,
  networkFailure,
  refusal,
  silence,
  sleepFor,
  status,
  useFakeClock,
  withTimePassing,
} from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";

let server, oauth2;

beforeEach(() => {
  useFakeClock();
  server = new FakeServer();
  oauth2 = server.client({}, ClientCredentialsGrant);
});

describe("a call to the authorization server", () => {
  it.each([
    ["a reset", networkFailure()],
    ["a 429", status(429)],
    ["a 502", status(502)],
  ])("is tried twice more after %s", async (_name, answer) => {
    server.next(answer, answer);
    expect(await withTimePassing(oauth2.getAccessToken())).toBe("AT1");

    server.next(answer, answer, answer);
    await withTimePassing(failureOf(oauth2.refresh()));
    expect(server.requests).toHaveLength(6);
  });

  it.each([
    ["a refusal", refusal("invalid_scope")],
    ["a time-out", silence],
  ])("is not repeated after %s", async (_name, answer) => {
    server.next(answer);
    await withTimePassing(failureOf(oauth2.authorize()), 1000);
    expect(server.requests).toHaveLength(1);
  });

  it.each([
    ["seconds", () => "3"],
    ["a date", () => new Date(Date.now() + 4000).toUTCString()],
  ])("waits out a Retry-After in %s", async (_name, header) => {
    const start = Date.now();
    server.next(status(429, { "retry-after": header() }));
    await withTimePassing(oauth2.authorize());
    expect(Date.now() - start).toBeGreaterThanOrEqual(3000);
  });

  it("leaves a long Retry-After to the cool-down", async () => {
    server.next(status(503, { "retry-after": "120" }));
    const error = await failureOf(oauth2.authorize());
    sleepFor(119_000);
    expect(await failureOf(oauth2.authorize())).toBe(error);
    sleepFor(1000);
    expect(await oauth2.getAccessToken()).toBe("AT1");
  });

  it("spreads its retries", async () => {
    const delayWith = async (random) => {
      vi.spyOn(Math, "random").mockReturnValue(random);
      const start = Date.now();
      server.next(status(500));
      await withTimePassing(oauth2.refresh(), 5);
      return Date.now() - start;
    };
    expect([await delayWith(0), await delayWith(1)]).toEqual([125, 250]);
  });
});

describe("an authorization code", () => {
  it.each([
    ["a reset", networkFailure()],
    ["a 503", status(503)],
  ])("is not sent again after %s", async (_name, answer) => {
    server.next(answer);
    await failureOf(server.client().authorize());
    expect(server.requests).toHaveLength(1);
  });

  it("is sent again if no connection was made", async () => {
    server.next(networkFailure("ECONNREFUSED"));
    expect(await withTimePassing(server.client().getAccessToken(), 5)).toBe("AT1");
  });
});

describe("the cool-down", () => {
  it("answers with the remembered error for 1 s, doubling to 30 s, until a success", async () => {
    server.reply = { expires_in: 3600, refresh_token: undefined };
    const failAndWait = async (ms) => {
      server.next(refusal("invalid_scope"));
      const sent = server.requests.length;
      const error = await failureOf(oauth2.refresh());
      sleepFor(ms - 1);
      expect(new Set(await Promise.all(times(5, () => failureOf(oauth2.refresh()))))).toEqual(
        new Set([error]),
      );
      expect(server.requests).toHaveLength(sent + 1);
      sleepFor(1);
    };
    for (const seconds of [1, 2, 4, 8, 16, 30, 30]) await failAndWait(seconds * 1000);
    await oauth2.authorize();
    await failAndWait(1000);
    await oauth2.refresh();
  });

  it("does not hide tokens that another client has stored meanwhile", async () => {
    const storage = new MemoryStorage();
    const [one, other] = times(2, () => server.client({ storage }));
    await one.authorize();
    sleepFor(3_600_000);
    server.next(status(429, { "retry-after": "600" }));
    await failureOf(one.authorize());
    await other.authorize();
    expect(await one.getAccessToken()).toBe("AT2");
  });

  it("ends when the clock is set back", async () => {
    server.next(refusal("invalid_scope"));
    await failureOf(oauth2.authorize());
    sleepFor(-3_600_000);
    expect(await oauth2.getAccessToken()).toBe("AT1");
  });

  it("covers discovery, whose failure is not kept for ever", async () => {
    const metadata = { issuer: "https://as.example", token_endpoint: "https://as.example/token" };
    const discovery = vi.fn(status(503));
    const fetch = (url, init) =>
      url.includes(".well-known") ? discovery() : server.fetch(url, init);
    const client = server.client({ issuer: metadata.issuer, tokenUrl: undefined, fetch });

    const error = await withTimePassing(failureOf(client.authorize()));
    expect(await failureOf(client.authorize())).toBe(error);
    expect(discovery).toHaveBeenCalledTimes(3);

    discovery.mockImplementation(() => Response.json(metadata));
    sleepFor(1000);
    expect(await client.getAccessToken()).toBe("AT1");
  });
});
