import { DeviceGrant, JwtBearerGrant, OAuth2 } from "grantline";
import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { failureOf } from "../support/helpers.js";
import { cannedClient } from "../support/canned.js";
import { failing, ISSUER, KEY, movedTo, providerDouble } from "../support/provider-double.js";

const WELL_KNOWN = "/.well-known/openid-configuration";

describe("a discovery document that redirects", () => {
  it("is followed within its origin", async () => {
    const server = providerDouble({
      routes: { [WELL_KNOWN]: () => movedTo(`/index.php${WELL_KNOWN}`) },
    });
    await server.client().authorize();
    expect(server.callsTo(`/index.php${WELL_KNOWN}`)).toHaveLength(1);
  });

  it.each([`https://other.example${WELL_KNOWN}`, ISSUER + WELL_KNOWN])(
    "to %s fails, and says where",
    async (target) => {
      const server = providerDouble({ routes: { [WELL_KNOWN]: () => movedTo(target) } });
      expect((await failureOf(server.client().authorize())).message).toContain(
        `leads to ${target}`,
      );
      expect(server.calls.filter(({ url }) => !url.startsWith(ISSUER))).toEqual([]);
    },
  );
});

describe.each([
  ["in message", (code) => ({ status: 400, message: code })],
  ["in code", (code) => ({ code, message: "No." })],
  ["in errorCode", (code) => ({ errorCode: code })],
  ["beside a status line", (code) => ({ error: "Bad Request", message: code })],
  ["beside a number", (code) => ({ error: 400, error_code: code })],
  ["nested beside a type", (code) => ({ error: { type: "invalid_request_error", code } })],
  ["in a list", (code) => ({ errors: [{ errorType: code }] })],
])("an error code %s", (_name, shape) => {
  it("tells of a dead refresh token", async () => {
    const refuse = ({ body }) => body.refresh_token && failing(shape("invalid_grant"));
    const oauth2 = providerDouble({ routes: { "/token": refuse } }).client();
    await oauth2.authorize();
    expect((await failureOf(oauth2.refresh())).code).toBe("invalid_grant");
  });

  it("keeps a device polling", async () => {
    const replies = [400, 200].map((status) => failing(shape("authorization_pending"), status));
    const server = providerDouble({ routes: { "/token": () => replies.shift() } });
    await server.client({ onUserCode() {} }, DeviceGrant).authorize();
    expect(server.callsTo("/token")).toHaveLength(3);
  });
});

it.each([
  [
    { error: { type: "invalid_request_error", code: "refresh_token_reused" } },
    "refresh_token_reused",
  ],
  [{ error: { type: "OAuthException", code: 190 } }, "OAuthException"],
  [{ error: "token_revoked", message: "invalid_grant" }, "token_revoked"],
  [{ code: "SESSION_ENDED" }, "SESSION_ENDED"],
])("the code of %j is %s", async (body, code) => {
  expect((await failureOf(cannedClient(() => failing(body)).oauth2.authorize())).code).toBe(code);
});

it.each([
  { error: "bad_request", error_code: "authorization_pending" },
  { error: "invalid_grant", error_description: "authorization_pending" },
])("a device keeps polling after %j", async (body) => {
  const replies = [failing(body)];
  const server = providerDouble({ routes: { "/token": () => replies.shift() } });
  await server.client({ onUserCode() {} }, DeviceGrant).authorize();
  expect(server.callsTo("/token")).toHaveLength(2);
});

describe("a word that looks like an error code is data", () => {
  it("in userinfo", async () => {
    const user = { sub: "ada", nickname: "slow_down" };
    const oauth2 = providerDouble({ routes: { "/userinfo": () => user } }).client();
    await oauth2.authorize();
    expect(await oauth2.getUserInfo()).toEqual(user);
  });

  it("in a success that a grant's own code reads", async () => {
    class Login extends OAuth2 {
      async grant(context) {
        return { access_token: (await context.fetchJson(`${ISSUER}/login`)).state };
      }
    }
    const { oauth2 } = cannedClient({ state: "authorization_pending" }, {}, Login);
    expect(await oauth2.getAccessToken()).toBe("authorization_pending");
  });
});

describe("a pasted value", () => {
  it("for an assertion's issuer is signed trimmed", async () => {
    const server = providerDouble();
    const assertion = { key: KEY.privateKey, issuer: " app\n" };
    await server.client({ assertion }, JwtBearerGrant).authorize();
    const claims = decodeJwt(server.callsTo("/token")[0].body.assertion);
    expect(claims).toMatchObject({ iss: "app", sub: "app" });
  });

  it.each([
    [ISSUER, ` ${ISSUER}\n`],
    [ISSUER, `\ufeff${ISSUER}\u00a0`],
    [ISSUER, ISSUER + WELL_KNOWN],
    [`${ISSUER}/tenant/`, `${ISSUER}/tenant${WELL_KNOWN}`],
    [`${ISSUER}/tenant`, `${ISSUER}/.well-known/oauth-authorization-server/tenant`],
  ])("finds the issuer %s from %j", async (issuer, pasted) => {
    const oauth2 = providerDouble({ issuer }).client({ issuer: pasted, scope: "openid" });
    expect((await oauth2.authorize()).claims.iss).toBe(issuer);
  });

  it("for the client's id is sent trimmed", async () => {
    const server = providerDouble();
    await server.client({ clientId: " app\r\n", scope: "openid" }).authorize();
    expect([server.asked.client_id, server.callsTo("/token")[0].body.client_id]).toEqual([
      "app",
      "app",
    ]);
  });
});

describe("registration", () => {
  const register = (options, settings) => {
    const server = providerDouble(options);
    return { server, oauth2: server.client({ clientId: undefined, ...settings }) };
  };
  const grantsOf = (server) =>
    server.callsTo("/register").map(({ body }) => body.grant_types.join());
  const metadata = { grant_types_supported: ["authorization_code"] };

  it.each([
    [["PS256", "ES256"], "ES256"],
    [["ES256", "RS256"], undefined],
  ])("with the algorithms %j asks for %s", async (idTokenAlgorithms, alg) => {
    const metadata = {
      id_token_signing_alg_values_supported: ["RS256", "ES256"],
      authorization_signing_alg_values_supported: ["RS256", "ES256"],
    };
    const { server, oauth2 } = register({ metadata }, { idTokenAlgorithms, responseMode: "jwt" });
    await oauth2.registration.register();
    const [{ body }] = server.callsTo("/register");
    expect([body.id_token_signed_response_alg, body.authorization_signed_response_alg]).toEqual([
      alg,
      alg,
    ]);
  });

  it("asks for refresh_token though the metadata omits it", async () => {
    const { server, oauth2 } = register({ metadata });
    await oauth2.authorize();
    expect(grantsOf(server)).toEqual(["authorization_code,refresh_token"]);
  });

  it.each(["invalid_client_metadata", "invalid_request"])(
    "goes without it after %s",
    async (error) => {
      const refuse = ({ body }) => (body.grant_types.length > 1 ? failing({ error }) : undefined);
      const { server, oauth2 } = register({ metadata, routes: { "/register": refuse } });
      await oauth2.authorize();
      expect(grantsOf(server)).toEqual(["authorization_code,refresh_token", "authorization_code"]);
    },
  );

  it.each([
    ["a/b", undefined, {}, "a/b"],
    ["ab", undefined, {}, undefined],
    ["a/b", "client_secret_basic", {}, undefined],
    [
      "a/b",
      undefined,
      { token_endpoint_auth_methods_supported: ["client_secret_basic"] },
      undefined,
    ],
  ])(
    "of the secret %s, with the method %s and %j, the body holds %s",
    async (client_secret, method, metadata, sent) => {
      const reply = { client_id: "id", client_secret, token_endpoint_auth_method: method };
      const { server, oauth2 } = register({ metadata, routes: { "/register": () => reply } });
      await oauth2.authorize();
      const [{ body, headers }] = server.callsTo("/token");
      expect([body.client_secret, "authorization" in headers]).toEqual([sent, !sent]);
    },
  );

  it.each([
    { token_endpoint_auth_method: ["client_secret_post"] },
    { token_endpoint_auth_method: ["client_secret_basic", "client_secret_post"] },
    { token_endpoint_auth_method: "client_secret_basic" },
    { token_endpoint_auth_method: "none" },
    { token_endpoint_auth_method: "POST" },
    { client_secret: "********" },
    { client_secret: "$2b$10$hash" },
    { client_id: 17 },
    { id_token_signed_response_alg: "RS256" },
  ])("that reads back as %j still works", async (readBack) => {
    const credentials = { client_id: "id", client_secret: "the-secret" };
    const reply = {
      ...credentials,
      token_endpoint_auth_method: "client_secret_post",
      registration_client_uri: `${ISSUER}/client`,
      registration_access_token: "manage",
    };
    const routes = { "/register": () => reply, "/client": () => readBack };
    const { server, oauth2 } = register({ routes }, { scope: "openid" });
    await oauth2.authorize();
    await oauth2.authorize({ force: true });
    expect(server.callsTo("/client")).toHaveLength(1);
    expect(server.callsTo("/token")[1].body).toMatchObject(credentials);
  });
});

it("userinfo that answers an expired token with 403 is asked again after a refresh", async () => {
  const replies = [new Response("Bad_OAuth_Token", { status: 403 }), { sub: "ada" }];
  const server = providerDouble({ routes: { "/userinfo": () => replies.shift() } });
  const oauth2 = server.client({ scope: "openid" });
  await oauth2.authorize();
  expect(await oauth2.getUserInfo()).toEqual({ sub: "ada" });
  expect(server.callsTo("/token").at(-1).body.grant_type).toBe("refresh_token");
});
