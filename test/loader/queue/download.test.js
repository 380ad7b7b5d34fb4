import { interceptor } from "grantline/undici";
import { Agent, interceptors, request } from "undici";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Download, readAhead } from "../../../src/loader/queue/download.ts";
import { ReleaseWindow } from "../../../src/loader/queue/release-window.ts";
import { deferred, times } from "../../support/helpers.js";
import { inTurn, OK, REFUSED, setUp, streamOf, until } from "../fixture.js";

/** How many places in any release window are taken. */
function countSlots() {
  const slots = { taken: 0 };
  const { take } = ReleaseWindow.prototype;
  const spy = vi.spyOn(ReleaseWindow.prototype, "take").mockImplementation(function () {
    const slot = take.call(this);
    slots.taken++;
    return () => (slots.taken--, slot());
  });
  onTestFinished(() => spy.mockRestore());
  return slots;
}

const viaFetch = async ({ loader }) => {
  const response = await loader.fetch("/");
  return { text: () => response.text(), cancel: () => response.body.cancel() };
};
const viaUndici =
  (...others) =>
  async ({ api, loader }) => {
    const dispatcher = new Agent().compose(interceptor(loader), ...others);
    onTestFinished(() => dispatcher.destroy());
    const { body } = await request(api.url, { dispatcher });
    body.on("error", () => undefined);
    return { text: () => body.text(), cancel: () => body.destroy() };
  };

describe.each([
  ["loader.fetch", viaFetch],
  ["undici", viaUndici()],
  ["undici, inside another interceptor", viaUndici(interceptors.responseError())],
])("a request released through %s", (_, send) => {
  it.each([
    ["ends, though nobody reads it", (_, response) => response.end()],
    ["breaks off", (_, response) => response.destroy()],
    ["is cancelled", (body) => body.cancel()],
  ])("keeps its slot until its body %s", async (_, finish) => {
    const slots = countSlots();
    const open = deferred();
    const begin = (_, response) => void (response.write("first"), open.resolve(response));
    const body = await send(await setUp(inTurn(REFUSED, begin)));
    await new Promise(setImmediate);
    expect(slots.taken).toBe(1);
    finish(body, await open.promise);
    await until(() => slots.taken === 0);
  });

  it("gives its slot up while a large body waits for the caller", async () => {
    const slots = countSlots();
    const body = await send(await setUp(() => ({ body: "x".repeat(2 ** 20) })));
    await until(() => slots.taken === 0);
    expect(await body.text()).toHaveLength(2 ** 20);
  });
});

it("a caller may read all the bodies after all the responses", async () => {
  const fetch = async () => new Response("small");
  const { loader } = await setUp(undefined, { fetch });
  // More than the ceiling.
  const responses = await Promise.all(times(2200, () => loader.fetch("/")));
  expect(await responses[0].text()).toBe("small");
});

it("a slot stays taken if the caller has read on after a pause", () => {
  vi.useFakeTimers();
  const slot = vi.fn();
  new Download(slot).pause(() => false);
  vi.runAllTimers();
  expect(slot).not.toHaveBeenCalled();
});

it("a released response looks like any other", async () => {
  const { loader } = await setUp(() => ({ ...OK, status: 999 }));
  const look = ({ ok, status, statusText, type, url, redirected, headers }) => [
    { ok, status, statusText, type, url, redirected },
    headers.get("content-type"),
  ];
  const [released, direct] = [await loader.fetch("/"), await loader.fetch("/")];
  expect([look(released), look(released.clone())]).toEqual([look(direct), look(direct)]);
});

it("a body that is read ahead is still a byte stream", async () => {
  const { body } = readAhead(new Response(streamOf("", "ab")), new Download(vi.fn()));
  const reader = body.getReader({ mode: "byob" });
  expect((await reader.read(new Uint8Array(8))).value).toHaveLength(2);
  expect((await reader.read(new Uint8Array(8))).done).toBe(true);
});
