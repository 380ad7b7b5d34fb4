import fc from "fast-check";
import { ClientCredentialsGrant, DataLoader } from "grantline";
import { expect, it } from "vitest";
import { failureOf } from "../../support/helpers.js";

/** A loader whose transport answers with what it was given, and touches no network. */
async function echoing(options = { baseUrl: "https://api.example/v1" }) {
  const tokenUrl = "https://id.example/token";
  const oauth2 = new ClientCredentialsGrant({ tokenUrl, clientId: "id", clientSecret: "secret" });
  await oauth2.setTokens({ accessToken: "token" });
  const fetch = async (url, { headers }) => Response.json({ url: new URL(url).href, headers });
  const loader = new DataLoader(oauth2, { ...options, fetch });
  return async (...args) => (await loader.fetch(...args)).json();
}

it.each([
  ["https://api.example/v1", "/me", "https://api.example/v1/me"],
  ["https://api.example/v1/", "/me", "https://api.example/v1/me"],
  ["https://api.example/v1", "me?a=1", "https://api.example/v1/me?a=1"],
  ["https://api.example/v1", "", "https://api.example/v1"],
  ["https://api.example/v1", "?a=1", "https://api.example/v1?a=1"],
  ["https://api.example/v1", "../v2/me", "https://api.example/v2/me"],
  ["https://api.example/v1", "https://API.example:443/me", "https://api.example/me"],
  ["https://api.example", "/me", "https://api.example/me"],
])("under %s, sends %j to %s", async (baseUrl, input, url) => {
  const send = await echoing({ baseUrl });
  expect(await send(input)).toEqual({ url, headers: { authorization: "Bearer token" } });
});

it.each([
  "//other.example/",
  "/\\other.example/",
  "\\\\other.example/",
  "/\t/other.example/",
  " //other.example/",
  "http://api.example/",
  "https://api.example:8443/",
  "https://api.example.other.example/",
  "blob:https://api.example/1",
])("does not sign for %j", async (input) => {
  const send = await echoing();
  expect((await failureOf(send(input))).code).toBe("origin_not_allowed");
});

it("signs for no other origin, however a URL is spelt", async () => {
  const send = await echoing({ baseUrl: "https://api.example" });
  const part = fc.constantFrom(
    ..."/\\\t\n @.:?#",
    "..",
    "https:",
    "https://api.example",
    "x.example",
  );
  await fc.assert(
    fc.asyncProperty(fc.array(part, { maxLength: 6 }), async (parts) => {
      const { url, code } = await send(parts.join("")).catch((error) => error);
      if (url) expect(new URL(url).origin).toBe("https://api.example");
      else expect(["origin_not_allowed", "invalid_settings"]).toContain(code);
    }),
    { numRuns: 500 },
  );
});

it("signs for further origins, and sends anywhere unsigned with auth: false", async () => {
  const send = await echoing({ origins: ["https://files.example"] });
  expect((await send("https://files.example/a")).headers).toEqual({
    authorization: "Bearer token",
  });
  expect((await send("https://files.example/a", { auth: false })).headers).toEqual({});
  expect((await send("https://other.example/a", { auth: false })).headers).toEqual({});
  await expect(send("/a")).rejects.toThrow(/needs the "baseUrl" setting/);
});

it("signs over plain HTTP for the hosts in allowHttp, on their listed origins alone", async () => {
  const send = await echoing({
    baseUrl: "http://notes:8080",
    origins: ["http://[fd00::1]"],
    allowHttp: ["Notes", "[fd00::1]", "unlisted"],
  });
  for (const url of ["/me", "http://[fd00::1]/"]) {
    expect((await send(url)).headers).toEqual({ authorization: "Bearer token" });
  }
  for (const url of ["http://notes/", "http://unlisted/"]) {
    expect((await failureOf(send(url))).code).toBe("origin_not_allowed");
  }
});

it.each([
  [{ baseUrl: "http://notes" }, /"baseUrl" must .* add "notes" to "allowHttp"/],
  [{ origins: ["http://a.notes"], allowHttp: ["notes"] }, /"origins" must .* add "a.notes"/],
  [{ baseUrl: "ftp://notes", allowHttp: ["notes"] }, /"baseUrl" must be an HTTPS URL\./],
  [{ baseUrl: "http://u:p@notes", allowHttp: ["notes"] }, /no user name or password/],
  ...[true, "notes", ["*"], ["*.notes"], ["http://notes"], ["notes:80"], [""]].map((allowHttp) => [
    { allowHttp },
    /"allowHttp" must be an array/,
  ]),
])("refuses %j", async (options, message) => {
  await expect(echoing(options)).rejects.toThrow(message);
});
