import { inspect } from "node:util";
import { HttpError, OAuth2Error } from "grantline";
import { expect, it, vi } from "vitest";
import { failureOf } from "../../support/helpers.js";
import { refusingFirstToken, setUp, until } from "../fixture.js";

const typed = (type, body) => ({ headers: { "content-type": type }, body });

it("adds to the query, and asks for JSON", async () => {
  const { api, loader } = await setUp();
  const query = { q: "a&b é", id: [1, 2], all: false, none: undefined, nil: null };
  expect(await loader.json("/?x=a%20b#part", { query })).toEqual({ ok: true });
  expect(api.requests[0]).toMatchObject({ method: "GET", headers: { accept: "application/json" } });
  expect(api.requests[0].url.search).toBe("?x=a%20b&q=a%26b+%C3%A9&id=1&id=2&all=false");
});

it.each([
  [{ json: { a: [1] } }, "POST", "application/json", '{"a":[1]}'],
  [
    { json: null, method: "PUT", headers: { "Content-Type": "a/b+json" } },
    "PUT",
    "a/b+json",
    "null",
  ],
  [
    { form: { a: ["1", "2"] } },
    "POST",
    "application/x-www-form-urlencoded;charset=UTF-8",
    "a=1&a=2",
  ],
])("sends %j, also on a retry", async (init, method, type, body) => {
  const { api, loader } = await setUp(refusingFirstToken);
  await loader.json("/", init);
  expect(api.requests[1]).toMatchObject({ method, body, headers: { "content-type": type } });
});

it.each([
  [{ json: 1, form: {} }, /only one of/],
  [{ query: { when: new Date() } }, /"when" in "query"/],
  [{ query: "a=1" }, /"query" must be an object/],
  [{ json: { big: 1n } }, /"json"/],
])("refuses bad parameters (%#)", async (init, message) => {
  const { loader } = await setUp();
  await expect(loader.json("/", init)).rejects.toThrow(message);
});

it.each([
  [typed("application/problem+json; charset=utf-8", "[1]"), [1]],
  [typed("Application/JSON", "\uFEFF[1]"), [1]],
  [typed("application/json", ""), undefined],
  [{ status: 204 }, undefined],
  [{ status: 202 }, undefined],
])("reads %j", async (reply, value) => {
  const { loader } = await setUp(() => reply);
  expect(await loader.json("/")).toEqual(value);
});

it.each([
  [typed("text/html", "<p>hunter2"), "invalid_response", /200 with text\/html, not JSON/],
  [{ body: '"hunter2"' }, "invalid_response", /no content type/],
  [typed("application/json", "{hunter2"), "invalid_response", /broken JSON/],
  [{ status: 404, body: "hunter2" }, "http_error", /GET http:.*\/me answered 404/],
])("throws for %j, with the response unread", async (reply, code, message) => {
  const { api, loader } = await setUp(() => reply);
  const error = await failureOf(loader.json("/me?key=hunter2"));
  expect(error).toBeInstanceOf(HttpError);
  expect(error).toBeInstanceOf(OAuth2Error);
  expect(error).toMatchObject({
    code,
    status: reply.status ?? 200,
    message: expect.stringMatching(message),
  });
  expect(inspect(error, { depth: null })).not.toContain("hunter2");
  expect(error.response.url).toBe(`${api.url}/me?key=hunter2`);
  expect(await error.response.text()).toBe(reply.body);
});

it("gives an error's challenges and Retry-After", async () => {
  const headers = {
    "www-authenticate": 'Bearer error="insufficient_scope", scope="a b"',
    "retry-after": "2",
  };
  const { loader } = await setUp(() => ({ status: 403, headers }));
  const { challenges, retryAfterMs } = await failureOf(loader.json("/"));
  expect(challenges).toEqual([
    { scheme: "bearer", parameters: { error: "insufficient_scope", scope: "a b" } },
  ]);
  expect(retryAfterMs).toBe(2000);
});

it.each([
  ["stalls", "timeout", () => undefined],
  ["breaks off", "network_error", (controller) => controller.error(new TypeError("terminated"))],
])("reports a body that %s", async (_, code, pull) => {
  const fetch = async () => new Response(new ReadableStream({ pull }), typed("application/json"));
  const { loader } = await setUp(undefined, { fetch, timeoutMs: 20 });
  expect((await failureOf(loader.json("/"))).code).toBe(code);
});

it("is ended by cancelAll while its body stalls", async () => {
  const cancel = vi.fn();
  const body = new ReadableStream({ cancel });
  const fetch = async () => new Response(body, typed("application/json"));
  const { oauth2, loader } = await setUp(undefined, { fetch });
  await oauth2.authorize();
  const failure = failureOf(loader.json("/"));
  await until(() => body.locked);
  loader.cancelAll();
  expect((await failure).code).toBe("cancelled");
  expect(cancel).toHaveBeenCalled();
});
