import { ClientCredentialsGrant, JwtBearerGrant, OAuth2 } from "grantline";
import { auth0, keycloak } from "grantline/providers";
import { decodeProtectedHeader, exportJWK } from "jose";
import { describe, expect, it } from "vitest";
import { failureOf } from "../support/helpers.js";
import { ISSUER, KEY, providerDouble } from "../support/provider-double.js";

describe("allowHttp", () => {
  const issuer = "http://keycloak:8080";

  it("lets a listed host be the issuer, and name its own endpoints", async () => {
    const oauth2 = providerDouble({ issuer }).client({ allowHttp: ["KeyCloak"], scope: "openid" });
    expect((await oauth2.authorize()).claims.iss).toBe(issuer);
  });

  it("lets sign() and a grant's own calls use a listed host, and no other", async () => {
    class Login extends OAuth2 {
      grant(context) {
        return context.fetchJson("http://login/token");
      }
    }
    const client = (allowHttp) => providerDouble().client({ allowHttp }, Login);
    const request = await client(["login", "api"]).sign("http://api/items");
    expect(request.headers.get("authorization")).toBe("Bearer AT1");
    expect((await failureOf(client(["login"]).sign("http://api/"))).code).toBe(
      "origin_not_allowed",
    );
    expect((await failureOf(client(["api"]).authorize())).message).toContain(`"allowHttp"`);
  });

  it.each([undefined, ["cloak"], ["keycloak.example"]])(
    "%j does not allow that host",
    (allowHttp) => {
      expect(() => providerDouble({ issuer }).client({ allowHttp })).toThrow(
        /"issuer".*"allowHttp"/,
      );
    },
  );

  it.each(["keycloak", ["*"], ["http://keycloak"], ["keycloak:8080"]])(
    "refuses %j",
    (allowHttp) => {
      expect(() => providerDouble().client({ allowHttp })).toThrow(`"allowHttp" must be`);
    },
  );

  it.each(["other", "localhost"])(
    "a discovered endpoint on %s needs its own entry",
    async (host) => {
      const server = providerDouble({
        issuer,
        metadata: { token_endpoint: `http://${host}/token` },
      });
      const run = (allowHttp) => server.client({ allowHttp }, ClientCredentialsGrant).authorize();
      expect((await failureOf(run(["keycloak"]))).message).toContain(`If ${host} is yours`);
      expect(server.callsTo("/token")).toEqual([]);
      await run(["keycloak", host]);
    },
  );
});

describe("clientAssertion", () => {
  it("is asked for at each request, trimmed, and is the only proof", async () => {
    const server = providerDouble();
    let count = 0;
    const clientAssertion = async () => `jwt-${++count}\n`;
    const oauth2 = server.client({ clientAssertion, clientAuth: "client_secret_post" });
    await oauth2.authorize();
    await oauth2.refresh();
    const client_assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
    expect(server.callsTo("/token").map(({ body }) => body)).toMatchObject([
      { client_id: "app", client_assertion_type, client_assertion: "jwt-1" },
      { client_id: "app", client_assertion_type, client_assertion: "jwt-2" },
    ]);
    expect(server.callsTo("/token")[0].headers.authorization).toBeUndefined();
  });

  it.each([() => "", () => Promise.reject(new Error("no file"))])(
    "is named if it fails",
    async (clientAssertion) => {
      const error = await failureOf(providerDouble().client({ clientAssertion }).authorize());
      expect(error).toMatchObject({
        code: "grant_failed",
        message: expect.stringContaining("clientAssertion"),
      });
    },
  );
});

describe("a key's header", async () => {
  const thumbprints = { x5t: "one", "x5t#S256": "two" };
  const jwk = { ...(await exportJWK(KEY.privateKey)), ...thumbprints };

  it.each([
    [jwk, thumbprints],
    [
      { key: jwk, header: { x5t: "own" } },
      { ...thumbprints, x5t: "own" },
    ],
    [{ key: KEY.privateKey, header: { x5c: ["c"], alg: "none" } }, { x5c: ["c"] }],
  ])("goes into assertions and request objects (%#)", async (key, header) => {
    const server = providerDouble();
    await server.client({ privateKey: key, jar: true }).authorize();
    await server.client({ assertion: { key, issuer: "me" } }, JwtBearerGrant).authorize();
    const [code, bearer] = server.callsTo("/token").map(({ body }) => body);
    for (const jwt of [
      server.page.searchParams.get("request"),
      code.client_assertion,
      bearer.assertion,
    ]) {
      expect(decodeProtectedHeader(jwt)).toMatchObject({ ...header, alg: "ES256" });
    }
  });
});

describe("clientMetadataUrl", () => {
  const clientMetadataUrl = "https://app.example/client.json";

  it.each([
    [true, clientMetadataUrl, 0],
    [undefined, "registered", 1],
  ])("where support is %s, the client is %s", async (supported, client_id, registrations) => {
    const server = providerDouble({
      metadata: { client_id_metadata_document_supported: supported },
    });
    const oauth2 = server.client({ clientId: undefined, clientMetadataUrl, scope: "openid" });
    await oauth2.authorize();
    await oauth2.refresh();
    expect(server.callsTo("/token").map(({ body }) => body)).toMatchObject([
      { client_id },
      { client_id },
    ]);
    expect(server.callsTo("/register")).toHaveLength(registrations);
  });

  it.each(["http://localhost/client.json", "https://app.example", "https://app.example/a#b"])(
    "%s is refused",
    (url) => {
      expect(() => providerDouble().client({ clientMetadataUrl: url })).toThrow(
        `"clientMetadataUrl" must`,
      );
    },
  );
});

it("requestEncoding sends JSON, with a repeated parameter as an array, and hides its secrets", async () => {
  const echo = ({ body }) => ({ error: "no", error_description: JSON.stringify(body.password) });
  const server = providerDouble({ routes: { "/token": echo } });
  const resource = ["https://a.example", "https://b.example"];
  const settings = { requestEncoding: "json", resource, parameters: { password: 'pa"ss' } };
  const error = await failureOf(server.client(settings, ClientCredentialsGrant).authorize());
  expect(server.callsTo("/token")).toMatchObject([
    {
      headers: { "content-type": "application/json" },
      body: { grant_type: "client_credentials", resource },
    },
  ]);
  expect(error.description).toBe('"[redacted]"');
});

describe("a client certificate under a preset", () => {
  const alias = "https://mtls.as.example/token";
  it.each([
    ["finds the alias", { mtls_endpoint_aliases: { token_endpoint: alias } }, {}, alias],
    ["stays where there is none", {}, {}, `${ISSUER}/oauth/token`],
    ["stays where the metadata is unusable", { issuer: "" }, {}, `${ISSUER}/oauth/token`],
    [
      "keeps an endpoint that was set on another host",
      { mtls_endpoint_aliases: { token_endpoint: alias } },
      { tokenUrl: "https://own.example/token" },
      "https://own.example/token",
    ],
  ])("%s", async (_name, metadata, more, url) => {
    const server = providerDouble({
      metadata,
      routes: { "/oauth/token": () => ({ access_token: "a" }) },
    });
    const settings = { ...auth0({ domain: ISSUER }), clientAuth: "tls_client_auth", ...more };
    await server.client(settings, ClientCredentialsGrant).authorize();
    expect(server.calls.at(-1).url).toBe(url);
  });

  it("keeps a refresh endpoint that is apart from the token endpoint", async () => {
    const server = providerDouble({
      metadata: { mtls_endpoint_aliases: { token_endpoint: alias } },
      routes: { "/refresh": () => ({ access_token: "a" }) },
    });
    const refreshUrl = `${ISSUER}/refresh`;
    const oauth2 = server.client({ clientAuth: "tls_client_auth", refreshUrl });
    await oauth2.authorize();
    await oauth2.refresh();
    expect(server.calls.slice(-2).map(({ url }) => url)).toEqual([alias, refreshUrl]);
  });
});

describe("a redirect without iss is refused", () => {
  it("with requireIss", async () => {
    const error = await failureOf(providerDouble().client({ requireIss: true }).authorize());
    expect(error.message).toContain(`no "iss"`);
  });

  it("with requireIss, if only its code is pasted", async () => {
    const server = providerDouble();
    const show = (pending) => pending.deliverCode("the-code");
    const authorizer = { start: ({ redirectUri }) => ({ redirectUri, show, close() {} }) };
    const error = await failureOf(server.client({ requireIss: true, authorizer }).authorize());
    expect(error.message).toContain("Paste the whole URL");
    expect(server.callsTo("/token")).toEqual([]);
  });

  it("when a preset reads the metadata for PAR, and that promises one", async () => {
    const preset = keycloak({ baseUrl: ISSUER, realm: "r" });
    const metadata = { authorization_response_iss_parameter_supported: true };
    const server = providerDouble({ issuer: preset.issuer, metadata });
    const error = await failureOf(server.client({ ...preset, par: true }).authorize());
    expect(error.message).toContain(`no "iss"`);
  });
});

it("requireDpop refuses a bearer token", async () => {
  const oauth2 = providerDouble().client({ dpop: true, requireDpop: true });
  expect((await failureOf(oauth2.authorize())).message).toContain(`"requireDpop"`);
  expect(await oauth2.getTokens()).toBeUndefined();
});
