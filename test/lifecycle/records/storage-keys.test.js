import {
  ClientCredentialsGrant,
  CodeGrant,
  DeviceGrant,
  MemoryStorage,
  PasswordGrant,
  TokenExchangeGrant,
} from "grantline";
import { describe, expect, it } from "vitest";

const base = { issuer: "https://as.example", clientId: "app", scope: "a b" };

async function sharesTokens(makeFirst, makeSecond) {
  const storage = new MemoryStorage();
  await makeFirst({ ...base, storage }).setTokens({ accessToken: "AT" });
  return (await makeSecond({ ...base, storage }).getTokens()) !== undefined;
}
const client = (Grant, settings) => (common) => new Grant({ ...common, ...settings });

describe("clients on one store", () => {
  it.each([
    { issuer: "https://as.example/other" },
    { clientId: "other" },
    { account: "other" },
    { scope: "a" },
    { resource: "https://api.example" },
    { parameters: { audience: "other" } },
    { parameters: { token: { resource: "https://api.example" } } },
    { parameters: { authorize: { organization: "other" } } },
    { parameters: { token: { account_id: "other" } } },
    { parameters: { acr_values: "mfa" } },
    { authorizeUrl: "https://as.example/authorize?tenant=other" },
    { headers: { "X-Tenant-Id": "other" } },
    { authorizeUrl: "https://as.example/authorize?audience=other" },
    { parameters: { par: { audience: "other" } } },
    { dpop: true },
  ])("keep apart when one has %j", async (settings) => {
    expect(await sharesTokens(client(CodeGrant), client(CodeGrant, settings))).toBe(false);
    expect(await sharesTokens(client(CodeGrant, settings), client(CodeGrant))).toBe(false);
  });

  it("keep a program's tokens apart from a person's, and one user's from another's", async () => {
    const user = (username) => client(PasswordGrant, { username, password: "p" });
    const exchangeFor = (account) =>
      client(TokenExchangeGrant, {
        subjectToken: new ClientCredentialsGrant({ ...base, account }),
      });

    expect(await sharesTokens(client(CodeGrant), client(ClientCredentialsGrant))).toBe(false);
    expect(await sharesTokens(user("one"), user("two"))).toBe(false);
    expect(await sharesTokens(exchangeFor("one"), exchangeFor("two"))).toBe(false);
    expect(await sharesTokens(exchangeFor("one"), exchangeFor("one"))).toBe(true);
  });

  it.each([
    { scope: ["b", "a", "b"] },
    { parameters: { prompt: "login" } },
    { parameters: { authorize: { ui_locales: "de", login_hint: "me", access_type: "offline" } } },
    { headers: { "user-agent": "app/2" } },
    { apis: { mail: { scope: "mail" } } },
    { clientSecret: "new" },
  ])("share when one has %j", async (settings) => {
    expect(await sharesTokens(client(CodeGrant), client(CodeGrant, settings))).toBe(true);
  });

  it("share a sign-in between the browser and the device grant", async () => {
    expect(await sharesTokens(client(CodeGrant), client(DeviceGrant))).toBe(true);
  });
});
