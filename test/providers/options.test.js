import { CodeGrant } from "grantline";
import * as presets from "grantline/providers";
import { describe, expect, it } from "vitest";

const { auth0, github, gitlab, keycloak, microsoft, okta } = presets;

function expectRefusal(make, message) {
  expect(make).toThrow(
    expect.objectContaining({
      code: "invalid_settings",
      message: expect.stringContaining(message),
    }),
  );
}

describe("a preset's options", () => {
  it.each(Object.entries(presets))("%s refuses a grant's setting, and a string", (name, preset) => {
    expectRefusal(() => preset({ clientId: "a" }), `${name}(): unknown setting "clientId"`);
    expectRefusal(() => preset("id.example"), `${name}(): the settings must be an object`);
  });

  it.each([
    ["auth0", {}, `"domain" is missing`],
    ["okta", {}, `"domain" is missing`],
    ["keycloak", { baseUrl: "id.example" }, `"realm" is missing`],
    ["keycloak", { realm: "a" }, `"baseUrl" is missing`],
    ["github", { baseURL: "git.example" }, `Did you mean "baseUrl"?`],
    ["github", { baseUrl: "git.example/api/v3" }, "with no path"],
    ["okta", { domain: "a.okta.com/oauth2/default" }, "with no path"],
    ["okta", { domain: "a.okta.com", authorizationServer: "a/b" }, `"authorizationServer" must`],
    ["keycloak", { baseUrl: "id.example/realms/a", realm: "a" }, `must end before "/realms"`],
    ["keycloak", { baseUrl: "id.example", realm: "a/b" }, `"realm" must`],
    ["keycloak", { baseUrl: "id.example", realm: ".." }, `"realm" must`],
    ["keycloak", { baseUrl: "id.example", realm: "\ud800" }, `"realm" must`],
    ["microsoft", { tenant: "contoso" }, `"tenant" must`],
    ["microsoft", { tenant: "common/v2.0" }, `"tenant" must`],
    ["microsoft", { tenant: "" }, `"tenant" must`],
    ["facebook", { version: "latest" }, `"version" must`],
    ["google", { offline: "false" }, `"offline" must`],
    ["reddit", { userAgent: "two\nlines" }, `"userAgent" must`],
    ["redditInstalledClient", { deviceId: crypto.randomUUID() }, `"deviceId" must`],
    ["slack", { userScope: [] }, `"userScope" must`],
    ["slack", { userScope: " " }, `"userScope" must`],
    ["slack", { userScope: [1] }, `"userScope" must`],
  ])("%s names what is wrong (%#)", (name, options, message) => {
    expectRefusal(() => presets[name](options), message);
  });
});

it.each(Object.keys(presets))(
  "%s gives equal settings on each call, functions included",
  (name) => {
    const required = {
      auth0: { domain: "id.example" },
      okta: { domain: "id.example" },
      keycloak: { baseUrl: "id.example", realm: "a" },
    };
    expect(presets[name](required[name])).toEqual(presets[name](required[name]));
  },
);

it("a preset on a private host is plain HTTP only with allowHttp", () => {
  const settings = { ...keycloak({ baseUrl: "http://keycloak:8080", realm: "a" }), clientId: "a" };
  expectRefusal(() => new CodeGrant(settings), `"allowHttp"`);
  expect(() => new CodeGrant({ ...settings, allowHttp: ["keycloak"] })).not.toThrow();
});

describe.each([
  ["auth0", (domain) => auth0({ domain }), "/oauth/token"],
  ["okta", (domain) => okta({ domain }), "/oauth2/v1/token"],
  ["github", (baseUrl) => github({ baseUrl }), "/login/oauth/access_token"],
  ["gitlab", (baseUrl) => gitlab({ baseUrl }), "/oauth/token"],
  ["microsoft", (baseUrl) => microsoft({ baseUrl }), "/common/oauth2/v2.0/token"],
  [
    "keycloak",
    (baseUrl) => keycloak({ baseUrl, realm: "a" }),
    "/realms/a/protocol/openid-connect/token",
  ],
])("the address of %s", (_, preset, path) => {
  it("may be written in any usual way", () => {
    const spellings = {
      "id.example": "https://id.example",
      "id.example/": "https://id.example",
      "https://id.example//": "https://id.example",
      " HTTPS://ID.Example:443/\r\n": "https://id.example",
      "id.example:8443": "https://id.example:8443",
      "http://localhost:8080/": "http://localhost:8080",
    };
    for (const [written, base] of Object.entries(spellings)) {
      expect(preset(written).tokenUrl, written).toBe(base + path);
    }
  });

  it("is refused if it is unsafe or garbled", () => {
    const garbled = ["", "/auth", "https//id.example", "https:/id.example", "id example", null, 1];
    const unsafe = ["http://id.example", "ftp://id.example", "me:secret@id.example"];
    for (const written of [...garbled, ...unsafe, "id.example?a", "id.example/#/home"]) {
      expectRefusal(() => preset(written), "must be a host name or an HTTPS URL");
    }
  });
});
