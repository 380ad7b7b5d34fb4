import * as fs from "node:fs";
import { join } from "node:path";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { FileStorage } from "grantline";
import { describe, expect, it } from "vitest";
import { root } from "../../../scripts/entry-points.js";
import { failureOf, temporaryDirectory, times } from "../../support/helpers.js";
import { startWorker, useWorkers, WORKER } from "../support/workers.js";

const KEY = "tokens-1";
const start = useWorkers();

function shared() {
  const directory = temporaryDirectory();
  const worker = (options) => start({ kind: "file", directory }, options);
  return { directory, worker, storage: new FileStorage({ directory }) };
}

async function countTogether(workers) {
  const path = join(temporaryDirectory(), "count");
  fs.writeFileSync(path, "0");
  await Promise.all(workers.map((worker) => worker.call("lock", "count")));
  await Promise.all(workers.map((worker) => worker.call("count", path, 25)));
  return Number(fs.readFileSync(path, "utf8"));
}

describe("the kernel lock", () => {
  it("lets in one process at a time, and its file stays", async () => {
    const { directory, worker } = shared();
    expect(await countTogether(times(4, () => worker()))).toBe(100);
    expect(fs.readdirSync(directory)).toEqual([expect.stringMatching(/\.lock$/)]);
  });

  it("passes on within a second when its holder is killed", async () => {
    const { storage, worker } = shared();
    const holder = worker();
    await holder.call("hold", KEY);
    const controller = new AbortController();
    const waiting = storage.lock(KEY, async () => "ran", { signal: controller.signal });
    expect(await Promise.race([waiting, sleep(200, "waiting")])).toBe("waiting");
    await holder.kill();
    setTimeout(() => controller.abort(), 1000).unref();
    expect(await waiting).toBe("ran");
  });

  it("stays with a paused holder, however old the lock looks", async () => {
    const { directory, storage, worker } = shared();
    const holder = worker();
    await holder.call("hold", KEY);
    holder.child.kill("SIGSTOP");
    fs.utimesSync(join(directory, `${KEY}.json.lock`), 0, 0);
    const waiting = storage.lock(KEY, async () => "ran");
    expect(await Promise.race([waiting, sleep(300, "waiting")])).toBe("waiting");
    holder.child.kill("SIGCONT");
    await holder.call("release");
    expect(await waiting).toBe("ran");
  });

  it("takes no thread while it waits, and lets the process end after an abort", async () => {
    const { worker } = shared();
    const [holder, waiter] = [worker(), worker({ env: { UV_THREADPOOL_SIZE: "1" } })];
    await Promise.all([holder.call("hold", KEY), holder.call("hold", "tokens-2")]);
    const waiting = waiter.call("lock", KEY);
    expect((await failureOf(waiter.call("lock", "tokens-2", 100))).code).toBe("timeout");
    await waiter.call("set", KEY, "written while waiting");
    await holder.kill();
    expect(await waiting).toBe("ran");
    waiter.child.disconnect();
    expect(await once(waiter.child, "exit")).toEqual([0, null]);
  });
});

describe.each(["esm", "cjs"])("a %s bundle with no native addon", (format) => {
  async function bundled() {
    const outfile = join(temporaryDirectory(), format === "esm" ? "app.mjs" : "app.cjs");
    await build({
      entryPoints: [fileURLToPath(WORKER)],
      alias: { grantline: `${root}src/index.ts` },
      bundle: true,
      platform: "node",
      format,
      outfile,
      logLevel: "error",
    });
    const directory = temporaryDirectory();
    const env = { DBUS_SESSION_BUS_ADDRESS: `unix:path=${directory}/no-bus` };
    return {
      directory,
      worker: () => startWorker(outfile, { kind: "default", directory }, { env }),
    };
  }

  it("keeps tokens, locks between processes and takes over a dead holder's lock", async () => {
    const { directory, worker } = await bundled();
    const [holder, next] = times(2, worker);
    await next.call("set", KEY, "value");
    expect(await holder.call("get", KEY)).toBe("value");
    expect(await countTogether([holder, next])).toBe(50);

    await holder.call("hold", KEY);
    expect((await failureOf(next.call("lock", KEY, 100))).code).toBe("timeout");
    await holder.kill();
    // Stands for the ten seconds in which nobody touches it.
    fs.utimesSync(join(directory, `${KEY}.json.lock.d`), 0, 0);
    expect(await next.call("lock", KEY)).toBe("ran");
  });
});

it("leaves a whole record and no pile of files when writers are killed", async () => {
  const { directory, storage, worker } = shared();
  const size = 2_000_000;
  const temporaries = () => fs.readdirSync(directory).filter((name) => name.endsWith(".tmp"));
  for (const [round, writer] of times(5, () => worker()).entries()) {
    await writer.call("writeForever", KEY, size);
    expect((await storage.get(KEY)).length).toBe(size);
    // Even rounds die with a write half done, odd ones wherever they happen to be.
    while (round % 2 === 0) {
      writer.child.kill("SIGSTOP");
      await sleep(10);
      if (temporaries().length > 0) break;
      writer.child.kill("SIGCONT");
      await sleep(1);
    }
    await writer.kill();
    const value = await storage.get(KEY);
    expect(value === value[0].repeat(size)).toBe(true);
    expect(temporaries().length).toBeLessThanOrEqual(1);
  }
  await storage.delete(KEY);
  expect(fs.readdirSync(directory)).toEqual([]);
});

it("keeps the old record when the disk takes only part of the new one", async () => {
  const { directory, storage, worker } = shared();
  await storage.set(KEY, "old");
  const cramped = worker({ wrapper: ["sh", "-c", 'ulimit -f 8 && exec "$@"', "sh"] });
  const error = await failureOf(cramped.call("set", KEY, "x".repeat(100_000)));
  expect(error.code).toBe("storage_unavailable");
  expect(error.message).toContain("EFBIG");
  expect(await storage.get(KEY)).toBe("old");
  expect(fs.readdirSync(directory)).toEqual([`${KEY}.json`]);
});

it("reads from a read-only folder, and refuses to write, delete or lock", async () => {
  const { directory, storage, worker } = shared();
  const reader = worker();
  // Loads the lazy modules while it may still read them.
  await reader.call("lock", "warm-up");
  await reader.call("set", KEY, "old");
  fs.chmodSync(storage.locate(KEY), 0o444);
  fs.chmodSync(directory, 0o555);
  try {
    await reader.call("dropRoot");
    for (const call of [
      ["set", KEY, "new"],
      ["delete", KEY],
      ["lock", KEY],
    ]) {
      const error = await failureOf(reader.call(...call));
      expect(error.code).toBe("storage_unavailable");
      expect(error.message).toContain("EACCES");
    }
    expect(await reader.call("get", KEY)).toBe("old");
  } finally {
    fs.chmodSync(directory, 0o700);
  }
});
