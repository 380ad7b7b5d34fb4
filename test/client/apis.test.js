import { ClientCredentialsGrant, DataLoader, MemoryStorage, TokenExchangeGrant } from "grantline";
import { beforeEach, describe, expect, it } from "vitest";
import {
  API,
  FakeServer,
  idTokenOf,
  refusal,
  sleepFor,
  useFakeClock,
} from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";
import { codeClient, realServer } from "../support/real-server.js";

const NOTES = "https://notes.example";
const MAIL = "https://mail.example";

it.each([false, true])(
  "two APIs share one sign-in at oidc-provider, with rotation (DPoP: %s)",
  async (dpop) => {
    const server = await realServer();
    const apis = {
      notes: { resource: NOTES, scope: "read" },
      mail: { resource: MAIL, scope: "write" },
    };
    const settings = { storage: new MemoryStorage(), scope: "openid offline_access", apis, dpop };
    const clients = times(2, () => codeClient(server, settings));
    const describeTokens = (client, get) =>
      Promise.all(
        ["notes", "mail"].map(async (name) => {
          const { accessToken, claims } = await get(client.forApi(name));
          const { aud, scope } = await server.provider.AccessToken.find(accessToken);
          return { aud, scope, sub: claims.sub };
        }),
      );
    const expected = [
      { aud: NOTES, scope: "read", sub: "demo-user" },
      { aud: MAIL, scope: "write", sub: "demo-user" },
    ];

    const first = await describeTokens(clients[0], (api) => api.authorize());
    expect(first).toMatchObject([{ aud: NOTES }, { aud: MAIL }]);
    const refreshed = clients.map((client) => describeTokens(client, (api) => api.refresh()));
    expect(await Promise.all(refreshed)).toEqual([expected, expected]);
    expect((await clients[1].forApi("mail").getUserInfo()).sub).toBe("demo-user");
    expect(server.counts).toMatchObject({ signIns: 1, grantErrors: 0, revokedGrants: 0 });
  },
);

describe("with a fake server", () => {
  const apis = {
    notes: { resource: NOTES, scope: "notes" },
    mail: { scope: "mail", parameters: { audience: "mail" } },
  };
  let server, storage, oauth2, notes, mail;
  const asked = () =>
    server.requests.map(({ scope, resource, audience }) => [scope, resource ?? audience]);

  beforeEach(() => {
    useFakeClock();
    server = new FakeServer();
    server.reply = { expires_in: 3600, id_token: idTokenOf("alice") };
    storage = new MemoryStorage();
    oauth2 = server.client({ storage, scope: "offline_access own", apis });
    [notes, mail] = ["notes", "mail"].map((name) => oauth2.forApi(name));
  });

  it("the person is asked once for all, and each token request names one", async () => {
    const tokens = await Promise.all([notes, mail, oauth2].map((one) => one.getAccessToken()));

    expect(tokens).toEqual(["AT1", "AT2", "AT3"]);
    expect(server.pages.map((page) => [page.get("scope"), page.getAll("resource")])).toEqual([
      ["offline_access own notes mail", [NOTES]],
    ]);
    expect(asked()).toEqual([
      ["offline_access notes", NOTES],
      ["mail", "mail"],
      ["offline_access own", undefined],
    ]);
    expect(server.refreshes).toEqual(["RT1", "RT2"]);
  });

  it("a client that lacks an API, or has changed one, signs nobody out and loses no token", async () => {
    await notes.authorize();
    await server.client({ storage, scope: "offline_access own" }).refresh();
    const changed = server.client({
      storage,
      scope: "offline_access own",
      apis: { notes: { scope: "other" } },
    });

    expect(await changed.forApi("notes").getTokens()).toBeUndefined();
    expect(await changed.forApi("notes").getAccessToken()).toBe("AT3");
    expect(await notes.getTokens()).toMatchObject({ accessToken: "AT1", refreshToken: "RT3" });
    expect(server.windows).toHaveLength(1);
  });

  it("one API's 401 leaves the others' tokens alone", async () => {
    await notes.authorize();
    await mail.authorize();
    server.accessTokens.clear();
    expect(await (await new DataLoader(mail, { baseUrl: API }).fetch("/")).text()).toBe("AT3");
    expect(await notes.getAccessToken()).toBe("AT1");
  });

  it.each(["invalid_grant", "invalid_target", "invalid_scope", "consent_required"])(
    "%s for one API leads to a sign-in for that one alone",
    async (code) => {
      await notes.authorize();
      server.next(refusal(code));
      expect(await failureOf(mail.authorize({ interactive: false }))).toMatchObject({
        code: "login_required",
        cause: { code },
      });
      expect((await notes.refresh()).accessToken).toBe("AT2");

      server.next(refusal(code));
      expect([await mail.getAccessToken(), await notes.getAccessToken()]).toEqual(["AT3", "AT2"]);
      expect(server.windows).toHaveLength(2);
    },
  );

  it("another user's sign-in for one API ends the first user's tokens for the others", async () => {
    await notes.authorize();
    server.next(refusal("consent_required"));
    server.reply.id_token = idTokenOf("bob");
    await mail.authorize();
    expect(await notes.getAccessToken()).toBe("AT3");
  });

  it("the client itself has no access token of another API's", async () => {
    await notes.authorize();
    expect(await oauth2.getTokens()).toMatchObject({
      accessToken: "none",
      expiresAt: 0,
      refreshToken: "RT1",
    });
  });

  it("signing out through one ends and revokes them all", async () => {
    await notes.authorize();
    await mail.authorize();
    await mail.signOut();
    expect(server.revoked.toSorted()).toEqual(["AT1", "AT2", "RT2"]);
    expect([await notes.getTokens(), await oauth2.getTokens()]).toEqual([undefined, undefined]);
  });

  it("forApi and forAccount combine in either order", async () => {
    const token = await oauth2.forAccount("a").forApi("mail").getAccessToken();
    expect(await mail.forAccount("a").getAccessToken()).toBe(token);
    expect(await mail.getTokens()).toBeUndefined();
  });

  it("a grant with no refresh token and no person runs once for each API", async () => {
    server.reply = { expires_in: 3600, refresh_token: undefined };
    const job = server.client({ apis }, ClientCredentialsGrant);
    const getAll = () =>
      Promise.all(times(6, (i) => job.forApi(i % 2 ? "mail" : "notes").getAccessToken()));
    expect(new Set([...(await getAll()), ...(await getAll())]).size).toBe(2);
    expect(asked()).toEqual([
      ["notes", NOTES],
      ["mail", "mail"],
    ]);
    sleepFor(3_600_000);
    expect(new Set(await getAll())).toEqual(new Set(["AT3", "AT4"]));
  });

  it("exchanges of two APIs' tokens are kept apart", async () => {
    const exchange = (subjectToken) => server.client({ storage, subjectToken }, TokenExchangeGrant);
    expect(await exchange(notes).getAccessToken()).not.toBe(await exchange(mail).getAccessToken());
  });

  it("an unknown API or a bad one is refused by name", () => {
    expect(() => oauth2.forApi("toString")).toThrow(/no API named "toString". It has: notes, mail/);
    expect(() => server.client({ apis: { a: { scopes: "b" } } })).toThrow(
      /apis.a.*Did you mean "scope"/,
    );
  });
});
