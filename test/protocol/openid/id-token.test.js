import { inspect } from "node:util";
import { ImplicitGrant, ManualAuthorizer, MemoryStorage } from "grantline";
import { SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { FakeServer, status } from "../../support/fake-server.js";
import { deferred, failureOf } from "../../support/helpers.js";
import { ISSUER, newKey } from "../../support/provider-double.js";

const HOUR_S = 3600;
const now = () => Math.floor(Date.now() / 1000);

const [firstKey, secondKey] = await Promise.all(["k1", "k2"].map((kid) => newKey("ES256", kid)));
const signWith =
  ({ kid, privateKey }, alg = "ES256") =>
  (claims) =>
    new SignJWT(claims).setProtectedHeader({ alg, kid }).sign(privateKey);

/** An OpenID server whose `claims`, `sign` and `jwks` a test may change at any time. */
function openIdServer(settings = {}, Grant) {
  const fake = new FakeServer();
  const server = {
    claims: {},
    sign: signWith(firstKey),
    jwks: () => Response.json({ keys: [firstKey.jwk] }),
    keyFetches: 0,
    fake,
  };
  let nonce;
  const idToken = () =>
    server.sign({
      iss: ISSUER,
      aud: "app",
      sub: "me",
      iat: now(),
      exp: now() + HOUR_S,
      nonce,
      ...server.claims,
    });
  const open = async (url) => {
    const query = new URL(url).searchParams;
    nonce = query.get("nonce");
    const answer = Grant ? `access_token=AT&id_token=${await idToken()}` : "code=c";
    return `${query.get("redirect_uri")}?state=${query.get("state")}&${answer}`;
  };
  const fetch = async (url, init) => {
    if (url.endsWith("/jwks")) return (server.keyFetches++, server.jwks());
    if (url.endsWith("/me")) return server.userInfo();
    fake.reply = { id_token: await idToken() };
    return fake.fetch(url, init);
  };
  const common = {
    issuer: ISSUER,
    jwksUrl: `${ISSUER}/jwks`,
    userinfoUrl: `${ISSUER}/me`,
    scope: "openid",
    storage: new MemoryStorage(),
    authorizer: new ManualAuthorizer({ open }),
    fetch,
    ...settings,
  };
  server.client = () => fake.client(common, Grant);
  return server;
}

describe("an ID token", () => {
  it.each([
    ["another issuer", { claims: { iss: "https://evil.example" } }, /"iss"/],
    ["another audience", { claims: { aud: "other" } }, /"aud"/],
    ["a second audience", { claims: { aud: ["app", "other"] } }, /"aud"/],
    ["another nonce", { claims: { nonce: "replayed" } }, /"nonce"/],
    ["no nonce", { claims: { nonce: undefined } }, /"nonce"/],
    ["no subject", { claims: { sub: undefined } }, /"sub"/],
    ["a past expiry", { claims: { exp: now() - 90 } }, /"exp".*clock says/],
    ["a forged signature", { sign: signWith({ ...secondKey, kid: "k1" }) }, /signature/],
    ["an unknown key", { sign: signWith(secondKey) }, /no applicable key/],
    ["no signature", { sign: (claims) => new UnsecuredJWT(claims).encode() }, /"alg"/],
    [
      "a MAC, for a client with no secret",
      { sign: signWith({ privateKey: Buffer.from("x") }, "HS256") },
      /no secret/,
    ],
    ["no form of a JWT", { sign: () => "junk" }, /refused/],
    ["nothing at all", { sign: () => undefined }, /sent no ID token/],
  ])("with %s fails the sign-in", async (_name, change, message) => {
    const oauth2 = Object.assign(openIdServer(), change).client();
    const error = await failureOf(oauth2.authorize());

    expect(error).toMatchObject({
      code: "invalid_response",
      message: expect.stringMatching(message),
    });
    expect(inspect(error, { depth: Infinity })).not.toMatch(/eyJ|AT1|RT1/);
    expect(await oauth2.getTokens()).toBeUndefined();
  });

  it.each([
    [{}, { nbf: now() + 30 }],
    [{ clockToleranceMs: 600_000 }, { exp: now() - 300 }],
    [{ clockSkewMs: -2 * HOUR_S * 1000 }, { iat: now() - 2 * HOUR_S, exp: now() - HOUR_S }],
  ])("with the settings %j may have the times %j", async (settings, claims) => {
    const oauth2 = Object.assign(openIdServer(settings), { claims }).client();
    expect((await oauth2.authorize()).claims).toMatchObject(claims);
  });

  it("may be signed with the client's secret", async () => {
    const server = openIdServer({ clientSecret: "shared" });
    server.sign = signWith({ privateKey: Buffer.from("shared") }, "HS256");
    expect((await server.client().authorize()).claims.sub).toBe("me");
  });

  it("must show a recent enough sign-in when max_age was asked for", async () => {
    const server = Object.assign(openIdServer(), { claims: { auth_time: now() - HOUR_S } });
    await expect(server.client().authorize({ parameters: { max_age: "0" } })).rejects.toThrow(
      /too much time/,
    );
  });

  it("of a multi-tenant server must be from the tenant that it names", async () => {
    const signIn = (tid) => {
      const server = openIdServer({ expectedIssuer: `${ISSUER}/{tenantid}` });
      return Object.assign(server, { claims: { iss: `${ISSUER}/t1`, tid } })
        .client()
        .authorize();
    };
    expect((await signIn("t1")).claims.iss).toBe(`${ISSUER}/t1`);
    await expect(signIn("t2")).rejects.toThrow(/"iss"/);
  });

  it("that was not asked for is passed on unread", async () => {
    const tokens = await Object.assign(openIdServer({ scope: "api" }), { sign: () => "junk" })
      .client()
      .authorize();
    expect([tokens.idToken, tokens.claims]).toEqual(["junk", undefined]);
  });

  it("in an implicit grant must vouch for the access token", async () => {
    const signIn = (hash) =>
      Object.assign(openIdServer({}, ImplicitGrant), { claims: { at_hash: hash } })
        .client()
        .authorize();
    const digest = Buffer.from(await crypto.subtle.digest("SHA-256", Buffer.from("AT")));
    expect((await signIn(digest.subarray(0, 16).toString("base64url"))).claims.sub).toBe("me");
    await expect(signIn("other")).rejects.toThrow(/at_hash/);
  });
});

describe("on refresh", () => {
  it("the keys are fetched again for an unknown one, and only then", async () => {
    const server = openIdServer();
    const oauth2 = server.client();
    await oauth2.authorize();
    await oauth2.refresh();
    expect(server.keyFetches).toBe(1);

    Object.assign(server, {
      sign: signWith(secondKey),
      jwks: () => Response.json({ keys: [secondKey.jwk] }),
      claims: { name: "new" },
    });
    expect((await oauth2.refresh()).claims.name).toBe("new");
    expect(server.keyFetches).toBe(2);
  });

  it("the keys are fetched again when one is replaced under the same id", async () => {
    const server = openIdServer();
    const oauth2 = server.client();
    await oauth2.authorize();
    server.sign = signWith({ ...secondKey, kid: "k1" });
    server.jwks = () => Response.json({ keys: [{ ...secondKey.jwk, kid: "k1" }] });
    expect((await oauth2.refresh()).accessToken).toBe("AT2");
  });

  it("the new refresh token is stored before the keys are fetched, and outlasts their failure", async () => {
    const server = openIdServer();
    const before = await server.client().authorize();
    const [asked, answered] = [deferred(), deferred()];
    server.jwks = () => (
      asked.resolve(),
      answered.promise.then(status(503, { "retry-after": "60" }))
    );
    server.claims = { name: "unchecked" };
    server.sign = signWith(secondKey);

    const refreshing = server.client().refresh();
    await asked.promise;
    expect((await server.client().getTokens()).refreshToken).toBe("RT2");
    answered.resolve();
    expect(await refreshing).toEqual({ ...before, accessToken: "AT2", refreshToken: "RT2" });
  });

  it("an ID token for another user is refused, with its access token", async () => {
    const server = openIdServer();
    const oauth2 = server.client();
    await oauth2.authorize();
    server.claims = { sub: "someone else" };

    await expect(oauth2.refresh()).rejects.toThrow(/another user/);
    expect(await oauth2.getTokens()).toMatchObject({
      accessToken: "AT1",
      refreshToken: "RT2",
      claims: { sub: "me" },
    });
  });

  it("claims from setTokens belong to the issuer, however that was pasted", async () => {
    const server = openIdServer({ issuer: ` ${ISSUER}/.well-known/openid-configuration\n` });
    const oauth2 = server.client();
    server.fake.refreshTokens.add("RT0");
    await oauth2.setTokens({ accessToken: "AT0", refreshToken: "RT0", claims: { sub: "me" } });
    expect((await oauth2.refresh()).claims).toMatchObject({ iss: ISSUER, sub: "me" });
  });

  it("an ID token for another user leads to a sign-in once the old token has expired", async () => {
    const server = openIdServer();
    const oauth2 = server.client();
    await oauth2.setTokens({ ...(await oauth2.authorize()), expiresAt: Date.now() - 1 });
    server.claims = { sub: "someone else" };

    const failure = await failureOf(oauth2.authorize({ interactive: false }));
    expect(failure.code).toBe("login_required");
    expect(failure.cause.message).toMatch(/another user/);
  });
});

describe("userinfo", () => {
  const signed = (key) => async () =>
    new Response(await signWith(key)({ sub: "me", iss: ISSUER, aud: "app" }), {
      headers: { "content-type": "application/jwt" },
    });
  const ask = (userInfo) => Object.assign(openIdServer(), { userInfo }).client().getUserInfo();

  it("must be about the user who signed in", async () => {
    await expect(ask(() => Response.json({ sub: "someone else" }))).rejects.toThrow(/"sub"/);
  });

  it("may be signed, by the server only", async () => {
    expect((await ask(signed(firstKey))).sub).toBe("me");
    await expect(ask(signed({ ...secondKey, kid: "k1" }))).rejects.toThrow(/signature/);
  });
});
