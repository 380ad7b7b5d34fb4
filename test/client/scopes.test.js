import { MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { FakeServer, idTokenOf, idle, sleepFor, useFakeClock } from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";
import { codeClient, realServer } from "../support/real-server.js";

it("an app's next version adds a scope at oidc-provider, and nobody is signed out", async () => {
  const server = await realServer();
  const storage = new MemoryStorage();
  await codeClient(server, { storage, scope: "openid read" }).authorize();

  const settings = { storage, scope: "openid read write", previousScopes: ["openid read"] };
  const next = codeClient(server, settings);
  expect((await next.refresh()).scopes).toEqual(["openid", "read"]);
  expect(server.counts.signIns).toBe(1);

  for (const client of [next, codeClient(server, settings)]) {
    const { scopes } = await client.authorize({ requireScope: "write" });
    expect(scopes).toEqual(["openid", "read", "write"]);
  }
  expect(await next.signOut()).toEqual({ revoked: true });
  expect(await storage.list("tokens-")).toEqual([]);
  expect(server.counts).toMatchObject({ signIns: 2, grantErrors: 0 });
});

describe("with a fake server", () => {
  let server, storage;
  const client = (scope, more) => server.client({ storage, scope, ...more });
  const next = () => client("a b", { previousScopes: ["z", "a b", ["a"]] });
  const askedScopes = () => server.pages.map((page) => page.get("scope"));

  beforeEach(() => {
    useFakeClock();
    server = new FakeServer();
    storage = new MemoryStorage();
  });

  describe("requireScope", () => {
    it("asks once where nobody is signed in, and not again in a later run", async () => {
      await client("a").getAccessToken({ requireScope: "b" });
      sleepFor(3_600_000);
      expect(await client("a").getAccessToken({ requireScope: ["a", "b"] })).toBe("AT2");
      expect(askedScopes()).toEqual(["a b"]);
    });

    it("serves callers who need different scopes at the same moment", async () => {
      const oauth2 = client("a");
      await oauth2.authorize();
      await Promise.all(["b", "b", "c"].map((requireScope) => oauth2.authorize({ requireScope })));
      expect(askedScopes()).toEqual(["a", "a b", "a b c"]);
    });

    it("names the scope in login_required where nobody may be asked", async () => {
      const oauth2 = client("a");
      await oauth2.authorize();
      const error = await failureOf(oauth2.authorize({ requireScope: "b", interactive: false }));
      expect(error).toMatchObject({
        code: "login_required",
        message: expect.stringMatching(/"b"/),
      });
    });

    it("fails if the scope is not granted, and opens no window for the next request", async () => {
      server.reply = { scope: "a" };
      const oauth2 = client("a");
      for (let turn = 0; turn < 2; turn++) {
        const error = await failureOf(oauth2.getAccessToken({ requireScope: "b" }));
        expect(error.code).toBe("insufficient_scope");
      }
      expect(await oauth2.getAccessToken()).toBe("AT1");
      expect(server.windows).toHaveLength(1);
    });

    it("lets no other user take the first one's place", async () => {
      const oauth2 = client("a");
      server.reply = { id_token: idTokenOf("alice") };
      await oauth2.authorize();
      server.reply = { id_token: idTokenOf("bob") };
      expect((await failureOf(oauth2.authorize({ requireScope: "b" }))).code).toBe(
        "account_mismatch",
      );
      expect(await oauth2.getAccessToken()).toBe("AT1");
    });

    it("on an API, adds to that API's token alone, also in its refreshes", async () => {
      const oauth2 = client("own", { apis: { x: { scope: "x" }, y: { scope: "y" } } });
      await oauth2.forApi("x").authorize({ requireScope: "x2" });
      await oauth2.forApi("y").authorize();
      await oauth2.forApi("x").refresh();
      expect(server.requests.map(({ scope }) => scope)).toEqual(["x x2", "y", "x x2"]);
    });
  });

  describe("previousScopes", () => {
    let old;
    beforeEach(() => (old = client("a")).authorize());

    it("is taken over once by many clients, and is no longer the old version's to spend", async () => {
      sleepFor(3_600_000);
      const tokens = await Promise.all(times(5, () => next().getAccessToken()));

      expect(new Set(tokens)).toEqual(new Set(["AT2"]));
      expect(await client("a b").getAccessToken()).toBe("AT2");
      expect((await failureOf(old.refresh())).code).toBe("login_required");
      expect(server.refreshes).toEqual(["RT1"]);
    });

    it("waits for a refresh that the old version has under way", async () => {
      const reply = server.hold();
      const refreshing = old.refresh();
      await reply.arrived;
      const taking = next().getTokens();
      await idle();
      reply.release();
      await refreshing;
      expect((await taking).refreshToken).toBe("RT2");
    });

    it("stays where it was if it cannot be removed from there", async () => {
      vi.spyOn(storage, "delete").mockRejectedValueOnce(new Error("EIO"));
      expect((await failureOf(next().getTokens())).code).toBe("storage_unavailable");
      expect(await storage.list("tokens-")).toHaveLength(1);
      expect(await next().getAccessToken()).toBe("AT1");
    });

    it("is covered by signOut(), beside a newer sign-in", async () => {
      await client("a b").authorize();
      expect(await next().signOut()).toEqual({ revoked: true });
      expect(server.revoked.toSorted()).toEqual(["AT1", "AT2", "RT1", "RT2"]);
      expect([await old.getTokens(), await next().getTokens()]).toEqual([undefined, undefined]);
    });

    it("does not come back after another user has replaced it", async () => {
      await next().setTokens({ accessToken: "bob", refreshToken: "dead", expiresAt: 1 });
      expect((await failureOf(next().authorize({ interactive: false }))).code).toBe(
        "login_required",
      );
      expect(await next().getTokens()).toBeUndefined();
    });

    it("is listed without being moved", async () => {
      await old.forAccount("a").authorize();
      expect(await next().listAccounts()).toMatchObject([{ name: "a", scopes: ["a"] }]);
      expect((await old.forAccount("a").refresh()).accessToken).toBe("AT3");
    });

    it("finishes a sign-in that the old version started", async () => {
      const { url, ticket } = await old.startSignIn();
      const callback = `/?code=c&state=${new URL(url).searchParams.get("state")}`;
      expect((await next().finishSignIn(callback, ticket)).accessToken).toBe("AT2");
      expect(await storage.list("tokens-")).toHaveLength(1);
    });

    it("is suggested by login_required, until that sign-in ends", async () => {
      const message = async () =>
        (await failureOf(client("a b").authorize({ interactive: false }))).message;
      expect(await message()).toMatch(/other scopes \("a"\).*"previousScopes"/);
      await old.forgetTokens();
      expect(await message()).not.toMatch(/other scopes/);
    });
  });
});
