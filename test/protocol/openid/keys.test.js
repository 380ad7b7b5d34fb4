import { google } from "grantline/providers";
import { describe, expect, it } from "vitest";
import { failureOf } from "../../support/helpers.js";
import { KEY, newKey, providerDouble, signed } from "../../support/provider-double.js";

const OTHER = await newKey();
const SECRET = "a-secret-that-ships-inside-a-desktop-app";

function issuing({ key = KEY, claims, routes, ...options }) {
  const token = async () => ({
    access_token: "a",
    id_token: await signed({ ...server.claims(), ...claims }, key),
  });
  const keys = () => ({ keys: [KEY.jwk] });
  const server = providerDouble({
    ...options,
    routes: { "/token": token, "/oauth2/v3/certs": keys, ...routes },
  });
  return (settings) => server.client({ scope: "openid", ...settings }).authorize();
}

describe("with two keys under one id", () => {
  const routes = { "/keys": () => ({ keys: [OTHER.jwk, KEY.jwk] }) };

  it.each([KEY, OTHER])("either may sign (%#)", async (key) => {
    expect((await issuing({ key, routes })()).claims.sub).toBe("ada");
  });

  it("a third may not, and the error names jwksUrl", async () => {
    const error = await failureOf(issuing({ key: await newKey(), routes })());
    expect(error.message).toMatch(/ID token was refused: signature.*as.example\/keys.*"jwksUrl"/);
  });
});

describe("the ID token's algorithm", () => {
  it("is pinned by the setting", async () => {
    const error = await failureOf(issuing({})({ idTokenAlgorithms: ["PS256"] }));
    expect(error.message).toMatch(/signed with ES256, not PS256.*"idTokenAlgorithms"/);
  });

  it("is pinned by a preset, so that the client's secret signs nothing", async () => {
    const key = { alg: "HS256", privateKey: Buffer.from(SECRET) };
    const signIn = issuing({ issuer: google().issuer, key });
    const error = await failureOf(signIn({ ...google(), clientSecret: SECRET }));
    expect(error.message).toContain("signed with HS256");
  });

  it("is pinned by a registration only if the server confirms it", async () => {
    const clientMetadata = { id_token_signed_response_alg: "PS256" };
    const settings = { clientId: undefined, clientMetadata };
    const routes = { "/register": () => ({ client_id: "id", ...clientMetadata }) };
    expect((await failureOf(issuing({ routes })(settings))).message).toContain("not PS256");
    expect((await issuing({})(settings)).claims.sub).toBe("ada");
  });
});

it("only Google may leave the scheme out of iss", async () => {
  const { issuer } = google();
  const tokens = await issuing({ issuer, claims: { iss: "accounts.google.com" } })(google());
  expect(tokens.claims.iss).toBe(issuer);
  for (const iss of ["as.example", "accounts.google.com"]) {
    expect((await failureOf(issuing({ claims: { iss } })())).message).toContain(`"iss"`);
  }
});
