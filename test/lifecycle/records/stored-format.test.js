import { readFileSync } from "node:fs";
import {
  ClientCredentialsGrant,
  CodeGrant,
  JwtBearerGrant,
  MemoryStorage,
  PasswordGrant,
  TokenExchangeGrant,
} from "grantline";
import { decodeProtectedHeader } from "jose";
import { beforeEach, describe, expect, it } from "vitest";
import { cannedClient, GOOD_REPLY } from "../../support/canned.js";

// What a release has stored must open in every later one. Add fixtures; never rewrite this one.
const records = JSON.parse(
  readFileSync(new URL("../../fixtures/records-v1.json", import.meta.url)),
);

describe("records of format 1", () => {
  let storage;
  beforeEach(async () => {
    storage = new MemoryStorage();
    for (const [key, value] of Object.entries(records)) await storage.set(key, value);
  });

  it("are found by each kind of client", async () => {
    const common = { storage, tokenUrl: "https://as.example/token" };
    const person = new CodeGrant({
      storage,
      issuer: "https://as.example",
      clientId: "app",
      account: "work",
      scope: "b a",
      resource: "https://api.example/",
      parameters: { audience: "api" },
    });
    const clients = [
      person,
      new PasswordGrant({ ...common, clientId: "app", username: "u", password: "p" }),
      new TokenExchangeGrant({ ...common, subjectToken: person, audience: "billing" }),
      new JwtBearerGrant({ ...common, assertion: "JWT" }),
    ];
    expect(await Promise.all(clients.map((client) => client.getTokens()))).toMatchObject([
      { accessToken: "AT0", refreshToken: "RT0", scopes: ["b", "a"] },
      {
        accessToken: "AT1",
        refreshToken: "RT1",
        expiresAt: expect.any(Number),
        extra: { team: "T" },
      },
      { accessToken: "AT3" },
      { accessToken: "AT4" },
    ]);
  });

  it("refresh with the registered client and the DPoP key that they hold", async () => {
    const settings = {
      storage,
      clientId: undefined,
      registrationUrl: "https://as.example/register",
      clientMetadata: { client_name: "Job" },
    };
    const { oauth2, calls } = cannedClient(GOOD_REPLY, settings, ClientCredentialsGrant);
    expect((await oauth2.registration.register()).client_id).toBe("registered");
    await oauth2.refresh();

    expect(calls).toMatchObject([
      { form: { refresh_token: "RT2", client_id: "registered", client_secret: "secret" } },
    ]);
    expect(JSON.stringify(records)).toContain(decodeProtectedHeader(calls[0].headers.dpop).jwk.x);
  });
});
