import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { text } from "node:stream/consumers";
import { CodeGrant, FileStorage } from "grantline";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { bundleScript } from "../support/bundle.js";
import { FakeServer } from "../support/fake-server.js";
import { deferred, serve, temporaryDirectory } from "../support/helpers.js";

let script;
beforeAll(
  async () => void (script = await bundleScript(new URL("support/refresher.js", import.meta.url))),
);
afterAll(() => script.remove());

/** A process whose refresh has reached the server, which answers when `reply` is called. */
async function inMidRefresh(options = {}) {
  const [arrived, released] = [deferred(), deferred()];
  const { url } = await serve(async () => {
    arrived.resolve();
    await released.promise;
    return { json: { access_token: "AT2", refresh_token: "RT2" } };
  });
  const settings = { authorizeUrl: url, tokenUrl: url, clientId: "app" };
  const directory = temporaryDirectory();
  const client = () => new CodeGrant({ ...settings, storage: new FileStorage({ directory }) });
  await client().setTokens({ accessToken: "AT1", refreshToken: "RT1", expiresAt: 1 });

  const argument = JSON.stringify({
    ...options,
    directory,
    settings: { ...settings, ...options.settings },
  });
  const child = spawn(process.execPath, [script.path, argument], {
    stdio: ["ignore", "pipe", "inherit", "ipc"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const ended = Promise.all([once(child, "exit"), text(child.stdout)]);
  await arrived.promise;
  return {
    reply: released.resolve,
    /** Resolves once the process has taken the signal, or has died of it. */
    async signal(name) {
      child.kill(name);
      // Its answer to a message comes after it has handled any signal that was sent before.
      child.send("ping", () => {});
      await Promise.race([once(child, "message"), ended]);
    },
    async outcome() {
      const [[code, signal], output] = await ended;
      const locks = readdirSync(directory).filter((name) => name.endsWith(".lock.d"));
      return { code, signal, output, locks, stored: (await client().getTokens()).refreshToken };
    },
  };
}

describe.skipIf(process.platform === "win32")("a signal in mid-refresh", () => {
  it.each([
    ["SIGINT", {}],
    ["SIGHUP", {}],
    ["SIGTERM", { signalExit: true }],
    ["SIGTERM", { fault: "the first write fails" }],
  ])("%s waits for the save, and then ends the process (%j)", async (name, options) => {
    const process = await inMidRefresh(options);
    await process.signal(name);
    process.reply();
    expect(await process.outcome()).toMatchObject({ signal: name, stored: "RT2", locks: [] });
  });

  it("is not lost if it comes just before the end", async () => {
    const process = await inMidRefresh({
      fault: "the signal comes in a write that takes no turn of the event loop",
    });
    process.reply();
    expect(await process.outcome()).toMatchObject({ signal: "SIGTERM", output: "" });
  });

  it("a second one ends the process at once", async () => {
    const process = await inMidRefresh();
    await process.signal("SIGINT");
    await process.signal("SIGTERM");
    expect(await process.outcome()).toMatchObject({ signal: "SIGTERM", stored: "RT1" });
  });

  it("is held for a few seconds at most", async () => {
    const process = await inMidRefresh();
    await process.signal("SIGTERM");
    expect(await process.outcome()).toMatchObject({ signal: "SIGTERM", stored: "RT1" });
  });

  it("is left to the program's own handler", async () => {
    const process = await inMidRefresh({ handles: "SIGINT" });
    await process.signal("SIGINT");
    process.reply();
    expect(await process.outcome()).toMatchObject({ code: 0, output: "handled\ndone\n" });
  });

  it("is not held with holdSignals: false", async () => {
    const process = await inMidRefresh({ settings: { holdSignals: false } });
    await process.signal("SIGINT");
    expect(await process.outcome()).toMatchObject({ signal: "SIGINT", stored: "RT1" });
  });
});

it("signals are touched only while a refresh token is in flight", async () => {
  const server = new FakeServer();
  const oauth2 = server.client({ storage: new FileStorage({ directory: temporaryDirectory() }) });
  const before = process.listenerCount("SIGTERM");
  const counts = [];
  const count = (answer) => (counts.push(process.listenerCount("SIGTERM") - before), answer?.());
  server.next(count, count);
  await oauth2.authorize();
  await oauth2.refresh();
  count();
  expect(counts).toEqual([0, 1, 0]);
});
