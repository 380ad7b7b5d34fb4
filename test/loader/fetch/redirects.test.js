import { inspect } from "node:util";
import { describe, expect, it } from "vitest";
import { failureOf, serve } from "../../support/helpers.js";
import { inTurn, OK, redirectTo, REFUSED, setUp, streamOf, tokenOf } from "../fixture.js";

describe("following", () => {
  it.each(
    [301, 302, 303, 307, 308].flatMap((status) => ["POST", "PUT", "HEAD"].map((m) => [status, m])),
  )("treats %i after %s as fetch does", async (status, method) => {
    const { api, loader } = await setUp(({ path }) =>
      path === "/a" ? redirectTo("/b#c", status) : OK,
    );
    const init = {
      method,
      headers: { "content-language": "en" },
      body: method === "HEAD" ? null : "x",
    };
    const observe = async (send) => {
      const { url, redirected, status } = await send(`${api.url}/a`, init);
      const { method, body, headers } = api.requests.at(-1);
      return [
        url,
        redirected,
        status,
        method,
        body,
        headers["content-type"],
        headers["content-language"],
      ];
    };
    expect(await observe(loader.fetch)).toEqual(await observe(fetch));
    expect(api.requests.slice(0, 2).map(tokenOf)).toEqual(["token-1", "token-1"]);
  });

  it("labels clones too", async () => {
    const { api, loader } = await setUp(inTurn(redirectTo("/b"), OK));
    const { url, redirected } = (await loader.fetch("/a")).clone();
    expect([url, redirected]).toEqual([`${api.url}/b`, true]);
  });

  it("allows twenty hops and no more", async () => {
    const { loader } = await setUp(({ path }) =>
      path === "/0" ? OK : redirectTo(`/${path.slice(1) - 1}`),
    );
    expect((await loader.fetch("/20")).status).toBe(200);
    await expect(loader.fetch("/21")).rejects.toThrow(/more than 20 times/);
  });

  it("honours manual and error, also on a Request", async () => {
    const { api, loader } = await setUp(() => redirectTo("/b"));
    const response = await loader.fetch(new Request(api.url, { redirect: "manual" }));
    expect([response.status, response.headers.get("location")]).toEqual([302, "/b"]);
    expect((await failureOf(loader.fetch("/", { redirect: "error" }))).code).toBe("network_error");
    expect(api.requests).toHaveLength(2);
  });

  it("hands over a redirect that names no place", async () => {
    const { loader } = await setUp(() => ({ status: 302 }));
    expect((await loader.fetch("/")).status).toBe(302);
  });

  it.each(["data:text/plain,x", "http://user:pass@127.0.0.1/", "http://["])(
    "refuses %s",
    async (to) => {
      const { loader } = await setUp(() => redirectTo(to));
      await expect(loader.fetch("/")).rejects.toThrow(/other than a plain HTTP/);
    },
  );

  it("sends a stream again only through a factory", async () => {
    const { api, loader } = await setUp(({ path }) => (path === "/a" ? redirectTo("/b", 307) : OK));
    await expect(loader.fetch("/a", { method: "PUT", body: streamOf("x") })).rejects.toThrow(
      /factory/,
    );
    await loader.fetch("/a", { method: "PUT", body: () => streamOf("x") });
    expect(api.requests.at(-1)).toMatchObject({ path: "/b", body: "x" });
  });

  it("does not repeat a POST when the page that it led to refuses the token", async () => {
    const { api, loader } = await setUp(inTurn(redirectTo("/receipt", 303), REFUSED, OK));
    await loader.fetch("/pay", { method: "POST", body: "x" });
    expect(api.requests.map(({ path }) => path)).toEqual(["/pay", "/receipt", "/receipt"]);
  });

  it("signs again for another of its origins", async () => {
    const files = await serve(() => OK);
    const { loader } = await setUp(() => redirectTo(files.url), { origins: [files.url] });
    await loader.fetch("/");
    expect(files.requests.map(tokenOf)).toEqual(["token-1"]);
  });
});

describe("leaving the origins", () => {
  it("starts no refresh on a 401, and carries nothing secret", async () => {
    const other = await serve(() => REFUSED);
    const interceptors = [({ headers }) => headers.set("x-key", "added")];
    const { tokens, loader } = await setUp(() => redirectTo(other.url), { interceptors });
    const headers = { cookie: "a=1", authorization: "mine", "x-plain": "kept" };

    expect((await loader.fetch("/", { headers })).status).toBe(401);
    expect(tokens.issued).toBe(1);
    expect(other.requests[0].headers["x-plain"]).toBe("kept");
    expect(inspect(other.requests[0].headers)).not.toMatch(/token-1|a=1|mine|added/);
  });

  it("sends the body on as the interceptors left it", async () => {
    const other = await serve(() => OK);
    const seal = (request) => {
      request.body = `sealed ${request.body.length}`;
      request.headers.set("content-type", "application/sealed");
    };
    const { loader } = await setUp(() => redirectTo(other.url, 307), { interceptors: [seal] });
    await loader.fetch("/", {
      method: "POST",
      body: "plain",
      headers: { "content-length": "5" },
      interceptors: [seal, ({ headers }) => headers.delete("content-length")],
    });
    expect(other.requests).toMatchObject([
      { body: "sealed 5", headers: { "content-type": "application/sealed" } },
    ]);
  });

  it("is not signed again when the stranger sends it back", async () => {
    const other = await serve(() => redirectTo(`${api.url}/delete`));
    const { api, loader } = await setUp(inTurn(redirectTo(other.url), OK));
    await loader.fetch("/");
    expect(api.requests.map(tokenOf)).toEqual(["token-1", undefined]);
  });
});

describe("a token placed elsewhere", () => {
  const TOKEN = "se/cr+et=TOKEN";
  async function setUpWith(tokenPlacement, handler) {
    const world = await setUp(handler, { tokenPlacement });
    await world.oauth2.setTokens({ accessToken: TOKEN });
    return world;
  }

  it.each([
    [{ header: "X-Api-Key" }, { "x-api-key": TOKEN }],
    [{ header: "X-Auth", scheme: "Bearer" }, { "x-auth": `Bearer ${TOKEN}` }],
    [{ scheme: "token" }, { authorization: `token ${TOKEN}` }],
    [{ scheme: "" }, { authorization: TOKEN }],
  ])("goes where %j says", async (placement, headers) => {
    const { api, loader } = await setUpWith(placement);
    await loader.fetch("/");
    expect(
      Object.fromEntries(
        Object.entries(api.requests[0].headers).filter(([, v]) => v.includes(TOKEN)),
      ),
    ).toEqual(headers);
  });

  it("joins the query once, and leaves the rest as it was", async () => {
    const { api, loader } = await setUpWith({ query: "key" });
    const response = await loader.fetch("/a?q=a%20b&key=old&flag#part");
    expect(api.requests[0].url.search).toBe(`?q=a%20b&flag&key=${encodeURIComponent(TOKEN)}`);
    expect(api.requests[0].headers.authorization).toBeUndefined();
    expect(api.requests[0].headers["cache-control"]).toBe("no-store");
    expect(inspect([response, response.clone()])).not.toContain("TOKEN");
  });

  it.each([{ query: "key" }, { header: "x-key" }])(
    "does not leave in an echo, with %j",
    async (placement) => {
      const other = await serve(() => OK);
      const once = encodeURIComponent(TOKEN);
      const echo = `${other.url}/${once}?key=${once}&sig=a%20b&back=${encodeURIComponent(`/?key=${once}`)}`;
      const { loader } = await setUpWith(placement, () => redirectTo(echo));
      const response = await loader.fetch("/");

      expect(response.url).toBe(`${other.url}/?sig=a%20b`);
      expect(inspect(other.requests)).not.toContain("TOKEN");
    },
  );

  it("shows in no error or event, even if the transport quotes the URL", async () => {
    const fetch = (url) => Promise.reject(new TypeError(`request to ${url} failed`));
    const { oauth2, loader } = await setUp(undefined, { tokenPlacement: { query: "key" }, fetch });
    await oauth2.setTokens({ accessToken: TOKEN });
    const events = [];
    loader.on("request", (metrics) => events.push(metrics));
    const error = await failureOf(loader.fetch("/"));

    expect([error.code, events.length]).toEqual(["network_error", 1]);
    expect(inspect([error, events, loader], { depth: null, showHidden: true })).not.toContain(
      "TOKEN",
    );
  });
});
