import { createHash } from "node:crypto";
import { LoopbackAuthorizer, MemoryStorage } from "grantline";
import { describe, expect, it } from "vitest";
import { failureOf, times } from "../support/helpers.js";
import { ACCOUNT, CONFIDENTIAL } from "../support/provider.js";
import { codeClient, realServer } from "../support/real-server.js";
import { deny } from "../support/scripted-user.js";

describe("CodeGrant against oidc-provider", () => {
  it("signs in with PKCE, and validates the ID token", async () => {
    const server = await realServer();
    const tokens = await codeClient(server).authorize();

    expect(tokens).toMatchObject({ tokenType: "Bearer", scopes: ["openid", "api"] });
    expect(tokens.claims).toMatchObject({ iss: server.issuer, sub: ACCOUNT, aud: "native" });
    const { query } = server.requestsTo("authorization")[0];
    const { body } = server.requestsTo("token")[0];
    expect(query.code_challenge_method).toBe("S256");
    expect(query.code_challenge).toBe(
      createHash("sha256").update(body.code_verifier).digest("base64url"),
    );
    expect(tokens.claims.nonce).toBe(query.nonce);
  });

  it("uses a new verifier, state and nonce each time, which no extra can replace", async () => {
    const server = await realServer();
    const fixed = { state: "mine", code_challenge: "mine", nonce: "mine", redirect_uri: "mine" };
    const oauth2 = codeClient(server, { parameters: { ...fixed, code_verifier: "mine" } });
    await oauth2.authorize({ parameters: { ...fixed, login_hint: "someone" } });
    await oauth2.authorize({ force: true });

    const [first, second] = server.requestsTo("authorization").map(({ query }) => query);
    expect(first.login_hint).toBe("someone");
    for (const name of ["state", "code_challenge", "nonce"]) {
      expect(new Set([first[name], second[name], "mine"]).size).toBe(3);
    }
  });

  it("sends a secret and PKCE together", async () => {
    const server = await realServer();
    await codeClient(server, CONFIDENTIAL).authorize();

    const [{ headers, body }] = server.requestsTo("token");
    expect(headers.authorization).toBe(`Basic ${btoa("confidential:confidential-secret")}`);
    expect(body.code_verifier).toHaveLength(43);
  });

  it("signs in once for a thousand callers", async () => {
    const server = await realServer();
    const oauth2 = codeClient(server);
    const tokens = await Promise.all(times(1000, () => oauth2.getAccessToken()));

    expect(new Set(tokens).size).toBe(1);
    expect(server.requestsTo("authorization")).toHaveLength(1);
    expect(server.requestsTo("discovery")).toHaveLength(1);
  });

  it("uses a stored token with no call to the server", async () => {
    const server = await realServer();
    const storage = new MemoryStorage();
    const tokens = await codeClient(server, { storage }).authorize();
    server.requests.length = 0;

    expect(await codeClient(server, { storage }).authorize()).toEqual(tokens);
    expect(server.requests).toEqual([]);
  });

  it("follows rotation through several refreshes, fetching the keys once", async () => {
    const server = await realServer();
    const oauth2 = codeClient(server);
    const issued = [await oauth2.authorize(), await oauth2.refresh(), await oauth2.refresh()];

    expect(new Set(issued.map(({ refreshToken }) => refreshToken)).size).toBe(3);
    expect(issued[2].claims.sub).toBe(ACCOUNT);
    expect(server.counts).toMatchObject({ refreshes: 2, grantErrors: 0 });
    expect(server.requestsTo("jwks")).toHaveLength(1);
  });

  it.each([
    [{}, "string"],
    [{ consentForOfflineAccess: false }, "undefined"],
  ])(
    "with %j, offline_access under OpenID's own rules gives a refresh token of type %s",
    async (settings, type) => {
      const issueRefreshToken = (_ctx, _client, code) => code.scopes.has("offline_access");
      const server = await realServer({ configuration: { issueRefreshToken } });
      const tokens = await codeClient(server, {
        scope: "openid offline_access",
        ...settings,
      }).authorize();
      expect(tokens.refreshToken).toBeTypeOf(type);
    },
  );

  it("passes on the server's word when the person says no", async () => {
    const server = await realServer();
    const authorizer = new LoopbackAuthorizer({ open: deny });
    const error = await failureOf(codeClient(server, { authorizer }).authorize());

    expect(error).toMatchObject({ name: "OAuth2Error", code: "access_denied" });
  });

  it("finds an issuer that has a path", async () => {
    const server = await realServer({ path: "/tenants/one" });
    expect((await codeClient(server).authorize()).claims.iss).toMatch(/\/tenants\/one$/);
  });

  it("works from endpoints alone, and then vouches for no claims", async () => {
    const server = await realServer();
    const byHand = {
      issuer: undefined,
      authorizeUrl: `${server.issuer}/auth`,
      tokenUrl: `${server.issuer}/token`,
    };
    const oauth2 = codeClient(server, byHand);
    const tokens = await oauth2.authorize();

    expect(tokens.idToken).toMatch(/^eyJ/);
    expect(tokens.claims).toBeUndefined();
    expect(server.requestsTo("discovery")).toEqual([]);
  });
});
