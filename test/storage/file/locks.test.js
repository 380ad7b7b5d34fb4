import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { tryFolderLock } from "../../../src/storage/file/folder-lock.ts";
import { failureOf, temporaryDirectory, times } from "../../support/helpers.js";
import { useWorkers } from "../support/workers.js";

const KEY = "tokens-1";
const start = useWorkers();

function shared() {
  const directory = temporaryDirectory();
  const worker = (lock, env) =>
    start(
      { kind: "file", directory },
      { env: { NODE_OPTIONS: lock === "folder" ? "--no-addons" : "", ...env } },
    );
  const path = join(directory, `${KEY}.json.lock`);
  return { directory, worker, path, folder: `${path}.d` };
}

const isKeptOut = async (worker) =>
  (await failureOf(worker.call("lock", KEY, 150))).code === "timeout";

it("lets in one process at a time, whichever lock each has, and leaves only its file", async () => {
  const { directory, worker } = shared();
  const workers = ["kernel", "kernel", "folder", "folder"].map((lock) => worker(lock));
  const path = join(temporaryDirectory(), "count");
  fs.writeFileSync(path, "0");
  await Promise.all(workers.map((each) => each.call("lock", "count")));
  await Promise.all(workers.map((each) => each.call("count", path, 25)));

  expect(fs.readFileSync(path, "utf8")).toBe("100");
  expect(fs.readdirSync(directory)).toEqual([expect.stringMatching(/\.lock$/)]);
  for (const each of workers) expect(await each.call("signalListeners")).toEqual([]);
});

it.each(["kernel", "folder"])(
  "a %s lock stays with a paused holder, not a killed one",
  async (lock) => {
    const { worker, folder } = shared();
    const [paused, killed] = times(2, () => worker(lock));
    const waiters = [worker("kernel"), worker("folder")];
    await paused.call("hold", KEY);
    paused.child.kill("SIGSTOP");
    fs.utimesSync(folder, 0, 0);
    expect(await Promise.all(waiters.map(isKeptOut))).toEqual([true, true]);
    paused.child.kill("SIGCONT");
    await paused.call("release");

    // Each waits for less than the ten seconds after which any lock is stale.
    for (const [index, holder] of [paused, killed].entries()) {
      await holder.call("hold", KEY);
      await holder.kill();
      expect(await waiters[index].call("lock", KEY, 8000)).toBe("ran");
    }
  },
);

it("takes no thread while it waits, and lets the process end after an abort", async () => {
  const { worker, folder } = shared();
  const [holder, waiter] = [worker("kernel"), worker("kernel", { UV_THREADPOOL_SIZE: "1" })];
  await Promise.all([holder.call("hold", KEY), holder.call("hold", "tokens-2")]);
  const waiting = waiter.call("lock", "tokens-2");
  expect(await isKeptOut(waiter)).toBe(true);
  await waiter.call("set", KEY, "written while waiting");
  await failureOf(holder.call("exit"));
  expect(fs.existsSync(folder)).toBe(false);
  expect(await waiting).toBe("ran");
  waiter.child.disconnect();
  expect(await once(waiter.child, "exit")).toEqual([0, null]);
});

describe("the folder lock", () => {
  function take(path, hasKernelLock) {
    const release = tryFolderLock(path, hasKernelLock);
    if (release) onTestFinished(release);
    return release;
  }

  it.each([true, false])(
    "waits for version 0.1.0 until it is stale (kernel lock: %s)",
    (kernel) => {
      const { path, folder } = shared();
      // What a killed holder left before says nothing about this one.
      fs.writeFileSync(`${path}.holder`, "{}");
      fs.utimesSync(`${path}.holder`, 0, 0);
      fs.mkdirSync(folder);
      expect(take(path, kernel)).toBeUndefined();
      fs.utimesSync(folder, 1, 1);
      expect(take(path, kernel)).toBeTypeOf("function");
    },
  );

  it.each([
    [true, 290_000],
    [false, -5000],
  ])("is empty and fresh, as version 0.1.0 expects (kernel lock: %s)", (kernel, leadMs) => {
    const { path, folder } = shared();
    vi.useFakeTimers();
    take(path, kernel);
    vi.advanceTimersByTime(60_000);
    expect(fs.statSync(folder).mtimeMs).toBeGreaterThan(Date.now() + leadMs);
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it("of a kernel holder in another container is known to be dead by the kernel lock", () => {
    const { path, folder } = shared();
    const ahead = new Date(Date.now() + 200_000);
    fs.mkdirSync(folder);
    fs.writeFileSync(`${path}.holder`, JSON.stringify({ pid: 1, place: "elsewhere" }));
    for (const each of [folder, `${path}.holder`]) fs.utimesSync(each, ahead, ahead);
    expect(take(path, false)).toBeUndefined();
    expect(take(path, true)).toBeTypeOf("function");
  });

  it("is not kept by a new process that has the dead holder's id", () => {
    const { path } = shared();
    take(path, false);
    expect(take(path, false)).toBeUndefined();
    const holder = JSON.parse(fs.readFileSync(`${path}.holder`, "utf8"));
    fs.writeFileSync(`${path}.holder`, JSON.stringify({ ...holder, started: "1" }));
    fs.utimesSync(`${path}.d`, 1, 1);
    expect(take(path, false)).toBeTypeOf("function");
  });

  it("is cleared by one waiter at a time, even if one dies at it", () => {
    const { path, folder } = shared();
    for (const each of [folder, `${folder}.clearing`]) fs.mkdirSync(each);
    fs.utimesSync(folder, 1, 1);
    expect(take(path, false)).toBeUndefined();
    fs.utimesSync(`${folder}.clearing`, 1, 1);
    expect(take(path, false) ?? take(path, false)).toBeTypeOf("function");
  });

  it("is not released by a holder that was overtaken", () => {
    const { path, folder } = shared();
    const release = take(path, false);
    const later = new Date(Date.now() + 11_000);
    fs.utimesSync(folder, later, later);
    release();
    expect(fs.existsSync(folder)).toBe(true);
  });
});
