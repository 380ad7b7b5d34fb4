import { createReadStream } from "node:fs";
import { compose, PassThrough } from "node:stream";
import { expect, it, vi } from "vitest";
import { failureOf } from "../../support/helpers.js";
import { setUp, streamOf } from "../fixture.js";

const missingFile = () => createReadStream(new URL("no-such-file", import.meta.url));
const UNREADABLE = { code: "invalid_settings", cause: { code: "ENOENT" } };

it("a stream that fails in the queue fails its request at once", async () => {
  const { tokens, loader } = await setUp();
  tokens.hold();
  const failure = await failureOf(loader.fetch("/", { method: "PUT", body: missingFile() }));
  expect([failure, loader.waiting]).toMatchObject([UNREADABLE, 0]);
});

it.each([
  ["a factory", (make) => ({ body: make })],
  ["an interceptor", (make) => ({ interceptors: [(request) => (request.body = make())] })],
  ["a web stream", (make) => ({ body: () => ReadableStream.from(make()) })],
])("a body from %s that cannot be read is not retried", async (_, initWith) => {
  const { loader } = await setUp(undefined, { retry: true });
  const make = vi.fn(missingFile);
  const failure = await failureOf(loader.fetch("/", { method: "PUT", ...initWith(make) }));
  expect(failure).toMatchObject(UNREADABLE);
  expect(make).toHaveBeenCalledTimes(1);
});

it("a stream that objects to being closed does not fail the next attempt", async () => {
  const fetch = vi.fn(async () => new Response()).mockRejectedValueOnce(new TypeError("failed"));
  const { loader } = await setUp(undefined, { fetch, retry: { baseDelayMs: 1 } });
  const body = () => compose(new PassThrough(), new PassThrough());
  expect((await loader.fetch("/", { method: "PUT", body })).status).toBe(200);
});

it.each([
  ["cancelAll()", {}, ({ loader }) => loader.cancelAll()],
  ["a signal that is aborted already", { signal: AbortSignal.abort() }, () => undefined],
  ["a failed sign-in", {}, ({ tokens }) => (tokens.reply = () => ({ status: 400, json: {} }))],
])("%s closes streams that were never sent", async (_, init, spoil) => {
  const world = await setUp();
  const cancel = vi.fn();
  const bodies = [new PassThrough(), new ReadableStream({ cancel })];
  const failures = bodies.map((body) =>
    failureOf(world.loader.fetch("/", { ...init, method: "PUT", body })),
  );
  spoil(world);
  await Promise.all(failures);
  expect([bodies[0].destroyed, cancel.mock.calls.length]).toEqual([true, 1]);
});

it.each([{ body: "x", onUploadProgress() {} }, { body: () => streamOf("x") }])(
  "keepalive is refused for what is sent as a stream (%#)",
  async (init) => {
    const { loader } = await setUp();
    const failure = await failureOf(loader.fetch("/", { ...init, method: "PUT", keepalive: true }));
    expect([failure.code, failure.message]).toEqual([
      "invalid_settings",
      expect.stringContaining("keepalive"),
    ]);
  },
);
