import { ClientCredentialsGrant, OAuth2 } from "grantline";
import { describe, expect, it } from "vitest";
import { failureOf } from "../support/helpers.js";
import { ISSUER, KEY, providerDouble } from "../support/provider-double.js";

const API = "https://api.example/";
const { privateKey } = KEY;
const PEM = "-----BEGIN CERTIFICATE-----";

function job(settings, Grant = ClientCredentialsGrant) {
  const resource = () => ({ resource: API, authorization_servers: [ISSUER] });
  const server = providerDouble({ routes: { "/.well-known/oauth-protected-resource": resource } });
  const unpinned = { issuer: undefined, protectedResource: API, scope: "read" };
  return { server, oauth2: server.client({ ...unpinned, ...settings }, Grant) };
}

describe("where the API names the server", () => {
  it.each([
    { clientAssertion: () => "jwt" },
    { parameters: { token: { client_assertion: "a" } } },
    { parameters: { apiKey: "a" } },
    { parameters: { authorize: { id_token_hint: "a" } } },
    { parameters: { proof: "eyJhbGciOiJub25lIn0.e30.c2ln" } },
    { apis: { mail: { parameters: { subject_token: "a" } } } },
    { headers: { "X-API-Key": "a" } },
    { headers: { registration: { cookie: "a" } } },
    { headers: { "x-gateway": "Bearer a" } },
    { clientMetadata: { client_secret: "a" } },
    { tls: { cert: PEM, key: PEM } },
    { privateKey, assertionAudience: "https://bank.example" },
    { privateKey, expectedIssuer: "https://bank.example" },
    { privateKey, tokenUrl: "https://bank.example/token" },
  ])("a credential needs an issuer: %j", (settings) => {
    expect(() => job(settings)).toThrow(/needs "issuer"/);
    expect(() => job({ ...settings, issuer: ISSUER })).not.toThrow();
  });

  it.each([
    { parameters: { audience: "a", requested_token_type: "b", authorization_details: "[]" } },
    { headers: { "user-agent": "a", "x-tenant": "b", "idempotency-key": "c" } },
    { clientMetadata: { token_endpoint_auth_method: "none", require_auth_time: true } },
    { grantType: "urn:example:installed" },
    { privateKey },
    { privateKey, assertionAudience: "endpoint" },
  ])("a harmless setting works: %j", async (settings) => {
    expect((await job(settings).oauth2.authorize()).scopes).toEqual(["read"]);
  });

  it("a credential that is given to one call is not sent", async () => {
    const { server, oauth2 } = job();
    const error = await failureOf(oauth2.authorize({ parameters: { client_secret: "a" } }));
    expect(error.message).toMatch(/needs "issuer".*"client_secret"/);
    expect(server.callsTo("/token")).toEqual([]);
  });

  it("a grant of the program's own needs an issuer", () => {
    class KeyGrant extends OAuth2 {
      constructor(settings) {
        super(settings, { repeatable: true });
      }
    }
    expect(() => job({}, KeyGrant)).toThrow(/needs "issuer"/);
  });
});
