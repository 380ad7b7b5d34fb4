import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { ClientCredentialsGrant, CodeGrant, loadSettings, LoopbackAuthorizer } from "grantline";
import { MemoryStorage } from "grantline";
import { describe, expect, it, onTestFinished } from "vitest";
import { failureOf, serve, temporaryDirectory } from "../../support/helpers.js";
import { appClient, startProvider } from "../../support/provider.js";
import { signIn } from "../../support/scripted-user.js";

const SECRET = "not-a-real-secret";
const sample = (name) => new URL(`samples/${name}.json`, import.meta.url);
const { installed } = JSON.parse(readFileSync(sample("google"), "utf8"));

function save(content) {
  const path = join(temporaryDirectory(), "settings.json");
  writeFileSync(
    path,
    typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
  return path;
}
const load = (content) => loadSettings(save(content));

describe("our own settings", () => {
  it("are read as they are", async () => {
    const path = sample("own");
    expect(await loadSettings(path)).toEqual(JSON.parse(readFileSync(path, "utf8")));
  });

  it("may be incomplete, and may have nulls and a $schema", async () => {
    const content = { $schema: "x", clientAuth: "private_key_jwt", scope: null };
    expect(await load(content)).toEqual({ clientAuth: "private_key_jwt" });
  });

  it("keep their secrets out of console.log", async () => {
    const shown = inspect(await load({ clientId: "app", clientSecret: SECRET, password: SECRET }));
    expect(shown).toContain("app");
    expect(shown).not.toContain(SECRET);
  });
});

describe("a p2/OAuth2 dictionary", () => {
  it("has each key translated", async () => {
    expect(await loadSettings(sample("p2"))).toEqual({
      clientId: "my-app",
      clientSecret: SECRET,
      clientAuth: "client_secret_post",
      authorizeUrl: "https://id.example.com/authorize",
      tokenUrl: "https://id.example.com/token",
      refreshUrl: "https://id.example.com/refresh",
      deviceAuthorizeUrl: "https://id.example.com/device",
      registrationUrl: "https://id.example.com/register",
      redirectUri: "myapp://oauth/callback",
      scope: "read write",
      clientMetadata: { client_name: "Café Münster", logo_uri: "https://example.com/logo.png" },
      headers: { Accept: "application/json" },
      parameters: { token: { duration: "permanent" }, deviceAuthorize: { duration: "permanent" } },
      pkce: false,
      tokenAssumeUnexpired: false,
    });
  });

  const url = "https://id.example.com/oauth";
  it.each([
    [{ authorize_uri: url }, { authorizeUrl: url, tokenUrl: url }],
    [
      { authorize_uri: url, issuer: url },
      { authorizeUrl: url, issuer: url },
    ],
    [{ secret_in_body: false, redirect_uris: [], verbose: true, keychain_access_group: "g" }, {}],
    [{ keychain_account_for_tokens: "work" }, { account: "work" }],
    [
      { redirect_uris: ["a:/1", "a:/2"] },
      { redirectUri: "a:/1", clientMetadata: { redirect_uris: ["a:/1", "a:/2"] } },
    ],
  ])("reads %j", async (content, settings) => {
    expect(await load(content)).toStrictEqual(settings);
  });

  it("posts its parameters, and keeps them out of the page's URL", async () => {
    const server = await serve(() => ({ json: { access_token: "AT" } }));
    const parameters = { client_secret: SECRET, authorize: { prompt: "login" } };
    const settings = await load({ client_id: "app", authorize_uri: server.url, parameters });
    let page;
    const open = (url) => {
      page = new URL(url);
      const { redirect_uri, state } = Object.fromEntries(page.searchParams);
      return fetch(`${redirect_uri}?code=c&state=${state}`);
    };
    const authorizer = new LoopbackAuthorizer({ open });
    await new CodeGrant({ ...settings, authorizer, storage: new MemoryStorage() }).authorize();
    expect(page.href).not.toContain(SECRET);
    expect(page.searchParams.get("prompt")).toBe("login");
    expect(server.requests[0].form.client_secret).toBe(SECRET);
  });

  it.each([
    [{ basic: "YTpi" }, "Basic YTpi", { grant_type: "client_credentials" }],
    [
      { device_id: "d" },
      `Basic ${btoa("app:")}`,
      { grant_type: "https://oauth.reddit.com/grants/installed_client", device_id: "d" },
    ],
  ])("sends %j as p2 does", async (keys, authorization, form) => {
    const server = await serve(() => ({ json: { access_token: "AT" } }));
    const settings = await load({ client_id: "app", token_uri: server.url, ...keys });
    await new ClientCredentialsGrant(settings).authorize();
    expect(server.requests).toMatchObject([{ headers: { authorization }, form }]);
  });

  it("keeps tokens in memory when keychain is false", async () => {
    expect((await load({ keychain: false })).storage).toBeInstanceOf(MemoryStorage);
  });

  it("sends only the client's id for secret_in_body with no secret", async () => {
    const server = await serve(() => ({ json: { access_token: "AT" } }));
    const settings = await load({ client_id: "app", token_uri: server.url, secret_in_body: true });
    await new ClientCredentialsGrant(settings).authorize();
    expect(server.requests[0].form).toEqual({ client_id: "app", grant_type: "client_credentials" });
    expect(server.requests[0].headers.authorization).toBeUndefined();
  });
});

describe("a client file from Google", () => {
  it("gives the issuer, body authentication and a loopback redirect", async () => {
    expect(await loadSettings(sample("google"))).toEqual({
      issuer: "https://accounts.google.com",
      authorizeUrl: installed.auth_uri,
      tokenUrl: installed.token_uri,
      clientId: installed.client_id,
      clientSecret: SECRET,
      clientAuth: "client_secret_post",
      redirectUri: "http://localhost",
    });
  });

  it("asks for a refresh token for a web client, and takes settings beside it", async () => {
    const redirect_uris = ["https://app.example.com/back", "http://localhost:8080/back"];
    const beside = { scope: "openid", parameters: { authorize: { hd: "example.com" } } };
    expect(await load({ web: { ...installed, redirect_uris }, ...beside })).toMatchObject({
      redirectUri: "http://localhost:8080/back",
      scope: "openid",
      parameters: { authorize: { access_type: "offline", prompt: "consent", hd: "example.com" } },
    });
  });

  it("signs in at another server that hands out such files", async () => {
    const client = { client_id: "app", client_secret: SECRET, redirect_uris: ["http://localhost"] };
    const { issuer, close, requests } = await startProvider({
      clients: [{ ...appClient, ...client, token_endpoint_auth_method: "client_secret_post" }],
    });
    onTestFinished(close);
    const settings = await load({
      installed: { ...client, auth_uri: `${issuer}/auth`, token_uri: `${issuer}/token` },
      scope: "api",
    });
    expect(settings.issuer).toBeUndefined();

    const authorizer = new LoopbackAuthorizer({ open: signIn });
    await new CodeGrant({ ...settings, authorizer, storage: new MemoryStorage() }).authorize();
    expect(requests.at(-1).body).toMatchObject({
      client_secret: SECRET,
      redirect_uri: expect.stringMatching(/^http:\/\/localhost:\d+$/),
    });
  });
});

describe.each(["own", "p2", "google"])("the %s sample, as editors save it", (name) => {
  const text = readFileSync(sample(name), "utf8");
  const utf16 = (content) => Buffer.from(content, "utf16le");

  it.each([
    ["a byte-order mark", `\ufeff${text}`],
    ["two byte-order marks", `\ufeff\ufeff${text}`],
    ["PowerShell's UTF-16 and CRLF", utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
    ["big-endian UTF-16", utf16(`\ufeff${text}`).swap16()],
    ["UTF-16 with no mark", utf16(text)],
    ["big-endian UTF-16 with no mark", utf16(text).swap16()],
    ["comments", `/* “mine” */${text.replaceAll("\n", ' // it\'s "so"\n')}`],
    ["trailing commas", text.replace(/\n *}/g, ",$&")],
  ])("is the same with %s", async (_form, content) => {
    expect(await load(content)).toEqual(await loadSettings(sample(name)));
  });
});

describe("a file that is wrong", () => {
  const afterSecret = (rest) => `{\r\n"client_secret": "${SECRET}",\r\n${rest}\r\n}`;

  it.each([
    ["", "the file is empty"],
    ["[]", "expected a JSON object"],
    ["{} {}", "line 1: expected the end of the file"],
    ["```json\n{}\n```", "line 1: remove Markdown's code fence"],
    [`{\n"client_secret": ${SECRET}\n}`, "line 2: expected a JSON value"],
    [`{\n"client_secret": "${SECRET}”\n}`, "line 2: a string is not closed"],
    [`{"client_secret": "${SECRET}"`, "line 1: the file ends where a comma or } should be"],
    [afterSecret("“scope”: “a”"), "line 3: use straight double quotes"],
    [afterSecret('"scope": "C:\\dir"'), "line 3: a string has a control character or a bad escape"],
    [afterSecret('"scope": "a" "pkce": true'), "line 3: expected a comma"],
    [afterSecret('"client_secret": "b"'), 'line 3: "client_secret" is already set on line 2'],
    [afterSecret('"headers": {"__proto__": {}}'), 'line 3: "__proto__" cannot be a key'],
    [Buffer.from(afterSecret('"client_name": "Café"'), "latin1"), "line 3: not valid UTF-8"],
    [Buffer.from("\ufeff{}\n\n", "utf16le").subarray(0, -1), "line 2: not valid UTF-16LE"],
    [Buffer.from("fffe00007b0000007d000000", "hex"), "not UTF-8 or UTF-16 text"],
    [{ clientID: "a" }, 'unknown setting "clientID". Did you mean "clientId"?'],
    [{ constructor: 1 }, 'unknown setting "constructor"'],
    [{ "\x1b[2J": 1 }, 'unknown setting "[2J"'],
    [{ client_secret: [SECRET] }, '"client_secret" must be a string'],
    [{ client_secret: `${SECRET} ` }, '"client_secret" starts or ends with a space'],
    [{ clientId: "\u200bapp" }, '"clientId" starts or ends with a space or an invisible'],
    [{ token_uri: `http://id.example.com/?${SECRET}` }, '"token_uri" must be an HTTPS URL'],
    [{ use_pkce: "false" }, '"use_pkce" must be true or false'],
    [{ redirect_uris: "a:/b" }, '"redirect_uris" must be an array'],
    [{ redirect_uris: ["a:/b#c"] }, '"redirect_uris" must be an array'],
    [{ headers: { a: 1 } }, '"headers" must be'],
    [{ client_id: "a", clientId: "b" }, 'set "client_id" or "clientId", not both'],
    [{ storage: "file" }, '"storage" can be set only in code'],
    [{ installed, web: installed }, 'set "installed" or "web", not both'],
    [{ web: { ...installed, token_uri: null } }, 'in "web": "token_uri" is missing'],
    [{ installed: SECRET }, 'in "installed": expected a JSON object'],
    [{ type: "service_account", private_key: SECRET }, '"type" is service_account'],
  ])("says what is wrong with it, case %#", async (content, problem) => {
    const path = save(content);
    const error = await failureOf(loadSettings(path));
    expect(error.code).toBe("invalid_settings");
    expect(error.message.startsWith(path)).toBe(true);
    expect(error.message).toContain(problem);
    expect(inspect(error)).not.toContain(SECRET);
  });

  it("may be a folder, or missing", async () => {
    const folder = temporaryDirectory();
    await expect(loadSettings(folder)).rejects.toThrow(`${folder}: this is a folder`);
    await expect(loadSettings(join(folder, "a"))).rejects.toThrow("a: there is no such file");
  });

  it("may be past 1 MiB by one byte", async () => {
    expect(await load("{}".padEnd(2 ** 20))).toEqual({});
    await expect(load("{}".padEnd(2 ** 20 + 1))).rejects.toThrow("larger than 1 MiB");
  });

  it.each([undefined, 0, "", `{"clientSecret": "${SECRET}"}`])("is no path: %j", async (path) => {
    const error = await failureOf(loadSettings(path));
    expect(error.message).toContain("it takes a file's path");
    expect(inspect(error)).not.toContain(SECRET);
  });
});
