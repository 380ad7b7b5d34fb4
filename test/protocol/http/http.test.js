import { gzipSync } from "node:zlib";
import { ClientCredentialsGrant } from "grantline";
import nock from "nock";
import { describe, expect, it, onTestFinished } from "vitest";
import { cannedClient, GOOD_REPLY } from "../../support/canned.js";
import { FakeServer } from "../../support/fake-server.js";
import { failureOf, serve } from "../../support/helpers.js";

nock.restore();
const MIB = 1024 * 1024;
const job = ({ url }, settings) =>
  new ClientCredentialsGrant({
    tokenUrl: `${url}/token`,
    clientId: "a",
    clientSecret: "b",
    ...settings,
  });

describe("a reply", () => {
  it.each([
    [
      "announces it",
      (response) => response.writeHead(200, { "content-length": MIB + 1 }).write("{"),
    ],
    ["never ends", (response) => response.write(" ".repeat(MIB + 1))],
    [
      "unpacks to it",
      (response) =>
        response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(" ".repeat(8 * MIB))),
    ],
  ])("over 1 MiB is refused at once when it %s", async (_name, answer) => {
    const server = await serve((_request, response) => void answer(response));
    await expect(job(server).authorize()).rejects.toMatchObject({
      code: "invalid_response",
      message: expect.stringContaining("1 MiB"),
    });
  });

  it("of exactly 1 MiB is read", async () => {
    const server = await serve(() => ({ body: JSON.stringify(GOOD_REPLY).padEnd(MIB) }));
    expect(await job(server).getAccessToken()).toBe("AT");
  });

  it("whose body stalls times out", async () => {
    const server = await serve((_request, response) => void response.write("{"));
    expect((await failureOf(job(server, { timeoutMs: 100 }).authorize())).code).toBe("timeout");
  });

  it.each([302, 307, 308])("that redirects with %i is not followed", async (status) => {
    const elsewhere = await serve(() => ({ json: GOOD_REPLY }));
    const server = await serve(() => ({ status, headers: { location: elsewhere.url } }));

    await expect(job(server).authorize()).rejects.toThrow(/Redirects are not followed/);
    expect(elsewhere.requests).toEqual([]);
  });
});

it("the global fetch is looked up at each call, so that nock works", async () => {
  const oauth2 = job({ url: "https://as.example" });
  nock.activate();
  nock.disableNetConnect();
  onTestFinished(() => nock.restore());
  nock("https://as.example").post("/token").reply(200, GOOD_REPLY);
  expect(await oauth2.getAccessToken()).toBe("AT");
});

describe("extras", () => {
  it("go to every endpoint, or to the one that they are filed under", async () => {
    const { oauth2, calls } = cannedClient(
      { ...GOOD_REPLY, refresh_token: "RT" },
      {
        refreshUrl: "https://as.example/renew?v=2",
        parameters: {
          all: "1",
          grant_type: "no",
          token: { where: "token", both: "1" },
          refresh: { where: "refresh" },
        },
        headers: { "User-Agent": "mine", revocation: { "X-Only": "1" } },
      },
    );
    await oauth2.authorize();
    await oauth2.refresh();
    await oauth2.revoke("AT");

    const common = { all: "1", client_id: "app" };
    expect(calls.map(({ url, form }) => [url, form])).toEqual([
      [
        "https://as.example/token",
        { ...common, grant_type: "client_credentials", where: "token", both: "1" },
      ],
      [
        "https://as.example/renew?v=2",
        {
          ...common,
          grant_type: "refresh_token",
          refresh_token: "RT",
          where: "refresh",
          both: "1",
        },
      ],
      ["https://as.example/revoke", { ...common, grant_type: "no", token: "AT" }],
    ]);
    expect(calls.map(({ headers }) => [headers["user-agent"], headers["x-only"]])).toEqual([
      ["mine", undefined],
      ["mine", undefined],
      ["mine", "1"],
    ]);
  });

  it("join the query that the authorization URL already has", async () => {
    const server = new FakeServer();
    let page;
    const authorizer = {
      start: async () => ({
        redirectUri: "app:/cb",
        show: async ({ url }) => Promise.reject((page = url)),
        close() {},
      }),
    };
    const settings = {
      authorizer,
      authorizeUrl: "https://as.example/authorize?p=b2c",
      scope: ["a", "b"],
      parameters: { authorize: { hint: "x y+z" } },
      scopeSeparator: ",",
      pkce: false,
    };

    expect((await failureOf(server.client(settings).authorize())).code).toBe("authorizer_failed");
    expect(page).toMatch(
      /^https:\/\/as.example\/authorize\?p=b2c&hint=x%20y%2Bz&scope=a%2Cb&response_type=code&/,
    );
    expect(page).not.toContain("code_challenge");
  });
});
