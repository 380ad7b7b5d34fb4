import { atlassian, notion, quickbooks, salesforce } from "grantline/providers";
import { describe, expect, it } from "vitest";
import { CLIENTS, itSignsIn, itTellsDeadTokensFromOutages, play } from "./support/scenarios.js";

const isJson = ({ headers }) => headers["content-type"] === "application/json";

describe("salesforce", () => {
  const issuer = "https://acme.my.salesforce.com";
  const base = `${issuer}/services/oauth2`;
  const script = {
    urls: {
      authorize: `${base}/authorize`,
      token: `${base}/token`,
      revoke: `${base}/revoke`,
      userinfo: `${base}/userinfo`,
      keys: `${issuer}/id/keys`,
    },
    issuer,
    assertionAudience: `${base}/token`,
    grants: ["authorization_code", "client_credentials"],
    auth: ["body", "basic", "none", "key"],
    refreshes: ({ scope }) => scope.includes("refresh_token"),
    shape: (reply) => ({ ...reply, instance_url: issuer, issued_at: "1700000000000" }),
    errors: {
      client: [400, { error: "invalid_client", error_description: "invalid client credentials" }],
      grant: [400, { error: "invalid_grant", error_description: "expired access/refresh token" }],
    },
  };
  const preset = salesforce({ domain: "acme.my.salesforce.com" });
  const settings = { ...preset, scope: ["openid", "api", "refresh_token"] };

  itSignsIn(script, settings, ["code confidential", "code public", "code key"], {
    refreshes: true,
  });
  itSignsIn(script, preset, ["credentials confidential"]);
  itTellsDeadTokensFromOutages(script, settings);

  it("gives the address of the org's API", async () => {
    const { oauth2 } = play(script, "code", settings);
    expect((await oauth2.authorize()).extra.instance_url).toBe(issuer);
  });
});

describe("atlassian", () => {
  const script = {
    urls: {
      authorize: "https://auth.atlassian.com/authorize",
      token: "https://auth.atlassian.com/oauth/token",
    },
    grants: ["authorization_code"],
    auth: ["body"],
    refreshes: ({ scope }) => scope.includes("offline_access"),
    rotates: true,
    refuses: (endpoint, request) =>
      endpoint === "authorize"
        ? (request.audience !== "api.atlassian.com" || request.prompt !== "consent") &&
          "no audience"
        : !isJson(request) && "not JSON",
    errors: { client: [401, { error: "access_denied", error_description: "Unauthorized" }] },
  };
  const settings = { ...atlassian(), scope: ["read:jira-work", "offline_access"] };

  itSignsIn(script, settings, ["code confidential"], { refreshes: true });
  itTellsDeadTokensFromOutages(script, settings, {
    dead: [
      [403, { error: "invalid_grant", error_description: "Unknown or invalid refresh token." }],
      [403, { error: "unauthorized_client", error_description: "refresh_token is invalid" }],
    ],
  });
});

describe("quickbooks", () => {
  const script = {
    urls: {
      authorize: "https://appcenter.intuit.com/connect/oauth2",
      token: "https://oauth.platform.intuit.com/oauth2/v1/tokens/bearer",
      revoke: "https://developer.api.intuit.com/v2/oauth2/tokens/revoke",
      userinfo: "https://sandbox-accounts.platform.intuit.com/v1/openid_connect/userinfo",
    },
    grants: ["authorization_code"],
    auth: ["basic"],
    refreshes: () => true,
    rotates: true,
    suffix: "&realmId=9130350000000000001",
    refuses: (endpoint, request) =>
      endpoint !== "authorize" && isJson(request) !== (endpoint === "revoke") && "wrong encoding",
  };
  const settings = {
    ...quickbooks({ sandbox: true }),
    scope: ["com.intuit.quickbooks.accounting", "openid"],
  };

  itSignsIn(script, settings, ["code confidential"], { refreshes: true });
  itTellsDeadTokensFromOutages(script, settings);

  it("keeps the company's id from the redirect through a refresh", async () => {
    const { oauth2 } = play(script, "code", { ...settings, ...CLIENTS.confidential });
    await oauth2.authorize();
    expect((await oauth2.refresh()).redirectExtra).toEqual({ realmId: "9130350000000000001" });
  });
});

describe("notion", () => {
  const base = "https://api.notion.com/v1/oauth";
  const script = {
    urls: { authorize: `${base}/authorize`, token: `${base}/token`, revoke: `${base}/revoke` },
    grants: ["authorization_code"],
    auth: ["basic"],
    refreshes: () => true,
    rotates: true,
    refuses: (endpoint, request) =>
      endpoint === "authorize"
        ? request.owner !== "user" && "no owner"
        : !(isJson(request) && request.headers["notion-version"]) && "not JSON, or no version",
    errors: {
      grant: [400, { object: "error", status: 400, code: "invalid_grant", message: "No." }],
    },
  };

  itSignsIn(script, notion(), ["code confidential"], { refreshes: true });
  itTellsDeadTokensFromOutages(script, notion());

  it("keeps a token that has no lifetime", async () => {
    const shape = ({ access_token }) => ({ access_token, refresh_token: null, workspace_id: "w" });
    const { oauth2 } = play({ ...script, shape }, "code", { ...notion(), ...CLIENTS.confidential });
    const tokens = await oauth2.authorize();
    expect([tokens.expiresAt, tokens.extra]).toEqual([undefined, { workspace_id: "w" }]);
  });
});
