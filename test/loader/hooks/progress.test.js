import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { expect, it, onTestFinished, vi } from "vitest";
import { bundleScript } from "../../support/bundle.js";
import { deferred } from "../../support/helpers.js";
import { inTurn, redirectTo, refusingFirstToken, setUp, streamOf } from "../fixture.js";

const TEXT = "é".repeat(100_000);
const form = () => {
  const data = new FormData();
  data.append("note", "one\nä");
  data.append("file", new Blob([TEXT], { type: "text/plain" }), 'ü".txt');
  return data;
};

it.each([
  ["string", () => TEXT],
  ["bytes", () => Buffer.from(TEXT)],
  ["Blob", () => new Blob([TEXT], { type: "a/b" })],
  ["FormData", form],
  ["URLSearchParams", () => new URLSearchParams({ TEXT })],
])(
  "reports the upload of a %s in steps for each attempt, and sends what fetch would",
  async (_, make) => {
    const { api, loader } = await setUp(refusingFirstToken);
    const events = [];
    await loader.fetch("/", {
      method: "POST",
      body: make(),
      onUploadProgress: (event) => events.push(event),
    });
    await fetch(api.url, { method: "POST", body: make() });

    const [, tracked, plain] = api.requests.map(({ body, headers }) => {
      const boundary = headers["content-type"]?.split("boundary=")[1] ?? "no boundary";
      return [body, headers["content-type"], headers["content-length"]].map((text) =>
        text?.replaceAll(boundary, ""),
      );
    });
    expect(tracked).toEqual(plain);
    const total = Number(plain[2]);
    expect(events.filter(({ loaded }) => loaded === total)).toEqual([
      { loaded: total, total },
      { loaded: total, total },
    ]);
    expect(events.length).toBeGreaterThanOrEqual(8);
  },
);

it("reports a stream's upload with no total, whatever the listener throws", async () => {
  const { api, loader } = await setUp();
  const onUploadProgress = vi.fn(() => expect.unreachable());
  await loader.fetch("/", { method: "PUT", body: streamOf("ab", "c"), onUploadProgress });
  expect(onUploadProgress.mock.calls).toEqual([[{ loaded: 2 }], [{ loaded: 3 }]]);
  expect(api.requests[0].body).toBe("abc");
});

it.each([
  [{ "content-length": 200_000 }, Buffer.from(TEXT), 200_000],
  [
    { "content-length": gzipSync(TEXT).length, "content-encoding": "gzip" },
    gzipSync(TEXT),
    undefined,
  ],
])("reports a download with %j, and keeps the response as it was", async (headers, body, total) => {
  const { api, loader } = await setUp(inTurn(redirectTo("/b"), { status: 201, headers, body }));
  const onDownloadProgress = vi.fn();
  const response = await loader.fetch("/a", { onDownloadProgress });
  expect(onDownloadProgress).not.toHaveBeenCalled();
  expect([response.status, response.url, response.redirected]).toEqual([201, `${api.url}/b`, true]);
  expect(await response.text()).toBe(TEXT);
  expect(onDownloadProgress).toHaveBeenLastCalledWith({ loaded: 200_000, total });
});

it("closes the connection when a tracked download is cancelled", async () => {
  const closed = deferred();
  const { loader } = await setUp(
    (_, response) => void response.on("close", closed.resolve).write("a"),
  );
  const reader = (await loader.fetch("/", { onDownloadProgress() {} })).body.getReader();
  await reader.read();
  const pending = reader.read();
  await reader.cancel();
  expect((await pending).done).toBe(true);
  await closed.promise;
});

it("holds neither a large upload nor a large download in memory", async () => {
  const script = await bundleScript(new URL("stream-script.js", import.meta.url));
  onTestFinished(script.remove);
  const { stdout } = await promisify(execFile)(process.execPath, ["--expose-gc", script.path]);
  const { uploaded, downloaded, heldMiB } = JSON.parse(stdout);
  expect([uploaded, downloaded]).toEqual([96 * 2 ** 20, 96 * 2 ** 20]);
  expect(heldMiB).toBeLessThan(32);
});
