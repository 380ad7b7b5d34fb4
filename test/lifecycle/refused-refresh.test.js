import { ClientCredentialsGrant, DataLoader, MemoryStorage, PasswordGrant } from "grantline";
import { beforeEach, describe, expect, it } from "vitest";
import {
  API,
  FakeServer,
  HOUR,
  sleepFor,
  status,
  useFakeClock,
  withTimePassing,
} from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";

const json = (code, body, headers) => () => Response.json(body, { status: code, headers });
const text = (code, body) => () => new Response(body, { status: code });
const described = (code, error, description) =>
  json(code, { error, error_description: description });

let server, storage, oauth2;

beforeEach(async () => {
  useFakeClock();
  server = new FakeServer();
  storage = new MemoryStorage();
  oauth2 = server.client({ storage });
  await oauth2.authorize();
});

describe.each([
  ["an empty 400", status(400)],
  ["400 invalid_request", json(400, { error: "invalid_request" })],
  ["403 unauthorized_client", described(403, "unauthorized_client", "refresh_token is invalid")],
  ["400 login_required", json(400, { error: "login_required" })],
  ["401 about the token", json(401, { status: 401, message: "Invalid refresh token" })],
  [
    "a token of another client_id",
    described(400, "invalid_request", "Refresh token is not for this client_id"),
  ],
  ["a list of errors", json(400, { errors: [{ resource: "RefreshToken", code: "invalid" }] })],
  ["200 with an error", json(200, { ok: false, error: "token_revoked" })],
  ["200 in a shape of its own", json(200, { errcode: 40030, errmsg: "invalid refresh_token" })],
  ["advice to try again", json(400, { message: "Token not found. Please sign in and try again." })],
  ["a client_id in the body", json(400, { error: "invalid_request", client_id: "app" })],
  ["401 login_required", json(401, { error: "login_required" })],
  ["a complaint under the member's name", json(400, { refresh_token: "Token is invalid" })],
  ["plain text", text(403, "The session has expired")],
])("a refresh that is refused with %s", (_name, answer) => {
  beforeEach(() => {
    sleepFor(HOUR);
    server.next(answer);
  });

  it("leads to one sign-in", async () => {
    const tokens = await Promise.all(times(5, () => oauth2.getAccessToken()));
    expect(new Set(tokens)).toEqual(new Set(["AT2"]));
    expect(server.windows).toHaveLength(2);
  });

  it("leads to login_required with the cause, and the token is tried again later", async () => {
    const errors = [];
    for (let turn = 0; turn < 3; turn++)
      errors.push(await failureOf(oauth2.authorize({ interactive: false })));
    for (const error of errors) {
      expect(error).toMatchObject({ code: "login_required", cause: errors[0].cause });
    }
    expect(errors[0].cause.name).toBe("OAuth2Error");
    expect(server.refreshes).toEqual(["RT1"]);

    sleepFor(1000);
    expect(await oauth2.getAccessToken({ interactive: false })).toBe("AT2");
    expect(server.windows).toHaveLength(1);
  });
});

it.each([
  ["a rate limit under 403", json(403, { message: "API rate limit exceeded" })],
  ["a rate limit under 200", json(200, { ok: false, error: "ratelimited" })],
  ["a 400 that says when to retry", json(400, { error: "busy" }, { "retry-after": "5" })],
  ["server_error under 400", json(400, { error: "server_error" })],
  ["a proxy's 400 page", text(400, "<html><title>400 Bad Request: token</title></html>")],
  ["a captive portal", text(200, "<!doctype html><p>Your session has expired")],
  ["a rate limit called invalid", described(400, "invalid_request", "Rate limit exceeded")],
  [
    "a missing secret",
    described(400, "invalid_request", "client_secret is required for refresh_token"),
  ],
  ["a proxy's plain text", text(403, "Blocked by proxy: POST /token")],
  [
    "an error that echoes the request",
    json(404, { params: { refresh_token: "[FILTERED]" }, refresh_token: "***" }),
  ],
  ["a proxy's 407", status(407)],
  ["a gateway's 403", json(403, { message: "Forbidden" })],
  ["a 404", status(404)],
  ["a redirect", status(302, { location: "https://portal.example" })],
  ["a bare 401", status(401)],
  ["401 access_denied", described(401, "access_denied", "Unauthorized")],
  [
    "a wrong secret under another code",
    described(400, "unauthorized_client", "Invalid client secret"),
  ],
  ["a wrong secret under 200", json(200, { error: "incorrect_client_credentials" })],
  ["a success with its token elsewhere", json(200, { data: { accessToken: "AT9" } })],
])("%s is no refusal, and opens no window", async (_name, answer) => {
  sleepFor(HOUR);
  server.next(answer);
  expect((await failureOf(oauth2.authorize())).code).not.toBe("login_required");
  expect((await oauth2.getTokens()).refreshToken).toBe("RT1");
  expect(server.windows).toHaveLength(1);
});

describe("a refused refresh token", () => {
  it("opens no window while the access token is still valid", async () => {
    sleepFor(HOUR - 30_000);
    server.next(status(400));
    expect(await oauth2.getAccessToken()).toBe("AT1");
    expect(server.windows).toHaveLength(1);
  });

  it("stays when the sign-in that was to replace it fails", async () => {
    sleepFor(HOUR);
    server.next(status(400), json(400, { error: "invalid_grant" }));
    await failureOf(oauth2.authorize());
    expect((await server.client({ storage }).refresh()).accessToken).toBe("AT2");
  });

  it("has a grant that needs nobody run again", async () => {
    const client = server.client({ username: "u", password: "p" }, PasswordGrant);
    await client.authorize();
    sleepFor(HOUR);
    server.next(status(400));
    expect(await client.getAccessToken({ interactive: false })).toBe("AT3");
  });
});

describe("one endpoint's 401 during an outage of the authorization server", () => {
  it.each([
    ["a person", undefined],
    ["a job", ClientCredentialsGrant],
  ])("stops no other request of %s, until the token expires", async (_name, Grant) => {
    const client = server.client({}, Grant);
    const token = await client.getAccessToken();
    const fetch = async (url, init) =>
      url.endsWith("/odd") ? status(401)() : server.fetch(url, init);
    const loader = new DataLoader(client, { baseUrl: API, fetch });
    server.next(...times(30, () => status(503)));

    for (let round = 0; round < 3; round++) {
      const odd = failureOf(loader.fetch("/odd"));
      await new Promise(setImmediate);
      const meanwhile = loader.fetch("/");
      expect(await withTimePassing(odd)).toMatchObject({ status: 503 });
      expect(await (await meanwhile).text()).toBe(token);
      expect(await withTimePassing(client.getAccessToken())).toBe(token);
      sleepFor(120_000);
    }
    sleepFor(HOUR);
    expect(await withTimePassing(failureOf(loader.fetch("/")))).toMatchObject({ status: 503 });
  });
});

it("a token that the API refused still serves while a proxy's page stands in for the server", async () => {
  const fetch = async () => status(401)();
  server.next(text(403, "<html>Forbidden</html>"));
  await failureOf(new DataLoader(oauth2, { baseUrl: API, fetch }).fetch("/"));
  expect(await oauth2.getAccessToken()).toBe("AT1");
});

it.each([
  [{}, undefined],
  [{ scopeInRefresh: true }, "offline_access a b"],
  [{ scopeInRefresh: true, parameters: { refresh: { scope: "a" } } }, "a"],
])("with %j, a refresh names the scope %s", async (settings, scope) => {
  server.reply = { scope: "a b" };
  const client = server.client({ scope: "offline_access a b declined", ...settings });
  await client.authorize();
  await client.refresh();
  expect(server.requests.at(-1).scope).toBe(scope);
});
