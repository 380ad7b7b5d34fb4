import {
  ClientCredentialsGrant,
  DataLoader,
  LoopbackAuthorizer,
  MemoryStorage,
  OAuth2,
} from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { startApi } from "../support/api.js";
import { ENDPOINTS, FakeServer, until } from "../support/fake-server.js";
import { failureOf } from "../support/helpers.js";
import { codeClient, realServer } from "../support/real-server.js";
import { signIn } from "../support/scripted-user.js";
import { contentsOf } from "../support/snapshot.js";

describe("against oidc-provider", () => {
  const users = (...accounts) =>
    new LoopbackAuthorizer({ open: (url) => signIn(url, { account: accounts.shift() }) });

  it("a CLI adds accounts, and a later run lists them and switches between them", async ({
    onTestFinished,
  }) => {
    const server = await realServer();
    const api = await startApi(server);
    onTestFinished(api.close);
    const settings = { storage: new MemoryStorage(), scope: "openid offline_access api" };
    const oauth2 = codeClient(server, { ...settings, authorizer: users("alice", "bob") });
    const added = [await oauth2.addAccount(), await oauth2.addAccount()];
    expect(added).toMatchObject([{ name: "alice", claims: { sub: "alice" } }, { name: "bob" }]);
    expect(server.requestsTo("authorization")).toHaveLength(2);

    const later = codeClient(server, settings);
    const calls = server.requests.length;
    expect(await later.listAccounts()).toEqual(added);
    expect(server.requests).toHaveLength(calls);

    server.invalidateAccessTokens();
    for (const { name } of added) {
      const loader = new DataLoader(later.forAccount(name), { baseUrl: api.url });
      expect((await loader.json("/")).sub).toBe(name);
    }
    await later.forAccount("alice").signOut();
    expect(await oauth2.listAccounts()).toMatchObject([{ name: "bob" }]);
    expect(server.counts).toMatchObject({ signIns: 2, refreshes: 2, grantErrors: 0 });
  });

  it("an added account keeps its ID token, DPoP key and registered client", async () => {
    const server = await realServer();
    const settings = { storage: new MemoryStorage(), clientId: undefined, dpop: true };
    const name = async ({ claims }) => `user ${claims.sub}`;
    await codeClient(server, { ...settings, authorizer: users("alice") }).addAccount({ name });

    const client = codeClient(server, { ...settings, account: "user alice" });
    expect(await client.getTokens()).toHaveProperty("idToken");
    expect(await client.refresh()).toMatchObject({ tokenType: "DPoP", claims: { sub: "alice" } });
    expect(server.counts).toMatchObject({ registrations: 1, signIns: 1 });
  });
});

describe("with a fake server", () => {
  let server, storage, oauth2;
  beforeEach(() => {
    server = new FakeServer();
    storage = new MemoryStorage();
    oauth2 = server.client({ storage });
  });
  const names = async (client) => (await client.listAccounts()).map(({ name }) => name);

  it("forAccount() does no I/O, and runs a subclass's own grant", async () => {
    class KeyGrant extends OAuth2 {
      #runs = 0;
      grant = async ({ account }) => ({ access_token: `${account}-${++this.#runs}` });
    }
    const get = vi.spyOn(storage, "get");
    const client = new KeyGrant({ ...ENDPOINTS, storage });
    const [one, two] = ["one", "two"].map((name) => client.forAccount(name));
    expect(get).not.toHaveBeenCalled();

    expect(one).toBeInstanceOf(OAuth2);
    expect([await one.getAccessToken(), await two.getAccessToken()]).toEqual(["one-1", "two-2"]);
    expect(await new KeyGrant({ ...ENDPOINTS, storage, account: "two" }).getAccessToken()).toBe(
      "two-2",
    );
    expect(await client.getTokens()).toBeUndefined();
  });

  it("names the account that is not signed in", async () => {
    const failure = await failureOf(oauth2.forAccount("typo").authorize({ interactive: false }));
    expect(failure.code).toBe("login_required");
    expect(failure.message).toContain(`no sign-in for the account "typo"`);
  });

  it.each([[""], [undefined], [7]])("forAccount(%j) is refused", (name) => {
    expect(() => oauth2.forAccount(name)).toThrow(/forAccount\(\): "name"/);
  });

  it("adding an account that is there replaces its sign-in", async () => {
    await oauth2.addAccount({ name: "work" });
    await oauth2.addAccount({ name: "work" });
    expect(await oauth2.forAccount("work").getAccessToken()).toBe("AT2");
    expect(await names(oauth2)).toEqual(["work"]);
  });

  it("nobody is asked if the account could get no name", async () => {
    await expect(oauth2.addAccount()).rejects.toThrow(/Give it a "name"/);
    expect(server.windows).toEqual([]);
  });

  it("tokens are revoked if the function that names them throws", async () => {
    const name = ({ claims }) => claims.email;
    expect((await failureOf(oauth2.addAccount({ name }))).code).toBe("hook_failed");
    await until(() => server.revoked.includes("RT1"));
    expect(await contentsOf(storage)).toEqual({});
  });

  it("abortAuthorization() ends addAccount()", async () => {
    server.approvesAtOnce = false;
    const adding = failureOf(oauth2.addAccount({ name: "work" }));
    await until(() => server.windows.length === 1);
    oauth2.abortAuthorization();
    expect((await adding).code).toBe("cancelled");
  });

  it("two accounts can wait for their redirects at once", async () => {
    server.approvesAtOnce = false;
    const tokens = Promise.all(["a", "b"].map((name) => oauth2.forAccount(name).getAccessToken()));
    await until(() => server.windows.length === 2);
    expect(server.windows.map((approve) => approve())).toEqual([true, true]);
    expect(new Set(await tokens).size).toBe(2);
  });

  it("the list has no account of another app, grant, scope or organization, and no secret", async () => {
    await oauth2.authorize();
    await oauth2.addAccount({ name: "ours" });
    for (const other of [
      { clientId: "other" },
      { scope: "a" },
      { parameters: { organization: "b" } },
    ]) {
      await server.client({ storage, ...other }).addAccount({ name: "theirs" });
    }
    await server.client({ storage, account: "job" }, ClientCredentialsGrant).authorize();
    expect(await oauth2.listAccounts()).toEqual([{ name: "ours", claims: undefined, scopes: [] }]);
  });

  it("a record of format 1 is listed once it has been opened", async () => {
    await oauth2.addAccount({ name: "old" });
    const [key] = await storage.list("tokens-");
    const { version, grantId, id, issuedAt, tokens } = JSON.parse(await storage.get(key));
    const client = server.client({ storage: (storage = new MemoryStorage()) });
    await storage.set(key, JSON.stringify({ version, grantId, id, issuedAt, tokens }));

    expect(await names(client)).toEqual([]);
    await client.forAccount("old").getTokens();
    expect(await names(client)).toEqual(["old"]);
  });

  it("an account that could not be listed when it was added is listed once it is opened", async () => {
    const set = storage.set.bind(storage);
    const failing = vi
      .spyOn(storage, "set")
      .mockImplementation((key, value) =>
        key.startsWith("account-") ? Promise.reject(new Error("EIO")) : set(key, value),
      );
    await oauth2.addAccount({ name: "work" });
    failing.mockRestore();
    await server.client({ storage, account: "work" }).getTokens();
    expect(await names(oauth2)).toEqual(["work"]);
  });

  it("a store with no list method works, but cannot list", async () => {
    storage.list = undefined;
    await oauth2.addAccount({ name: "work" });
    expect((await failureOf(oauth2.listAccounts())).code).toBe("unsupported");
  });

  it("listeners hear of their own account, through whichever view", async () => {
    const heard = [];
    oauth2.on("authorized", () => heard.push("unnamed"));
    oauth2.forAccount("a").on("authorized", () => heard.push("a"));
    await oauth2.forAccount("b").authorize();
    await oauth2.addAccount({ name: "a" });
    expect(heard).toEqual(["a"]);
  });

  it("setTokens() keeps all that getTokens() gave, or refuses it by name", async () => {
    const tokens = {
      accessToken: "AT",
      tokenType: "Bearer",
      refreshToken: "RT",
      expiresAt: Date.now() + 60_000,
      scopes: ["a"],
      idToken: "e30.e30.",
      claims: { iss: "https://as.example", sub: "me", email: "me@example.com" },
      extra: { team: { id: 1 } },
      redirectExtra: { realmId: "9" },
    };
    await oauth2.setTokens(tokens);
    await oauth2.forAccount("copy").setTokens(await oauth2.getTokens());
    expect(await server.client({ storage, account: "copy" }).getTokens()).toEqual(tokens);

    for (const bad of [
      { tokenType: "DPoP" },
      { claims: {} },
      { extra: { a: new Map() } },
      { extra: { a: 1n } },
    ]) {
      await expect(oauth2.setTokens({ ...tokens, ...bad })).rejects.toThrow(
        `"${Object.keys(bad)}"`,
      );
    }
  });
});
