import { spawn } from "node:child_process";
import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { bundleScript } from "../support/bundle.js";
import { makeReadOnly } from "./support/disk.js";
import { fileStore, JOB, LIFETIME_MS, USER, useScenes } from "./support/scene.js";

const startScene = useScenes();

// An unhandled rejection would show as code 1, with its stack.
const CLEAN_EXIT = { code: 0, signal: null, stderr: "" };

describe("a process exits by itself", () => {
  it.each([
    ["client credentials", JOB],
    ["backgroundRefresh", { ...USER, backgroundRefresh: true }],
  ])("with the renewal of %s armed", async (_, client) => {
    const scene = await startScene(1, { ...client, store: fileStore() });
    await scene.signIn();

    expect(await scene.workers[0].letGo()).toEqual(CLEAN_EXIT);
  });

  it("after a background renewal has failed with nobody waiting", async () => {
    const scene = await startScene(1, { ...JOB, store: fileStore() });
    const [worker] = scene.workers;
    const token = await scene.signIn();
    const held = scene.holdRequest();
    await worker.call("advanceClock", LIFETIME_MS - 60_000);
    expect(await worker.call("request")).toBe(token);
    (await held)("drop");
    await once(worker, "failed");

    expect(await worker.letGo()).toEqual(CLEAN_EXIT);
  });

  it("with a token that it cannot save", async () => {
    const store = fileStore();
    const scene = await startScene(1, { ...USER, store });
    const [worker] = scene.workers;
    await scene.signIn();
    await makeReadOnly(worker, store.directory);
    await scene.expire();
    await worker.call("request");
    expect(scene.failures).toContain("storage_unavailable");

    expect(await worker.letGo()).toEqual(CLEAN_EXIT);
  });

  it("only after saving a refresh that its caller gave up on", async () => {
    const scene = await startScene(2, { ...USER, store: fileStore() });
    const [quitter, next] = scene.workers;
    await scene.signIn();
    await scene.expire();
    const held = scene.holdReply();
    const request = quitter.call("request").catch((error) => error.name);
    const release = await held;
    await quitter.call("abortRequests");
    expect(await request).toBe("AbortError");
    const ended = quitter.letGo();
    release();

    expect(await ended).toEqual(CLEAN_EXIT);
    await next.call("request");
    expect(scene.server.counts).toMatchObject({ signIns: 1, refreshes: 1, grantErrors: 0 });
  });
});

it("a program that dies of a declined sign-in still answers the browser", async ({
  onTestFinished,
}) => {
  const script = await bundleScript(new URL("support/declined.js", import.meta.url));
  onTestFinished(script.remove);
  const child = spawn(process.execPath, [script.path]);
  const exited = once(child, "exit");
  const query = new URL(String(await once(child.stdout, "data"))).searchParams;

  const page = await fetch(
    `${query.get("redirect_uri")}?error=access_denied&state=${query.get("state")}`,
  );
  expect(await page.text()).toContain("</html>");
  expect(await exited).toEqual([1, null]);
});
