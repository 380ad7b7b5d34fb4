import * as fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { FileStorage } from "grantline";
import { expect, it } from "vitest";
import { failureOf, temporaryDirectory, times } from "../../support/helpers.js";
import { useWorkers } from "../support/workers.js";

const KEY = "tokens-1";
const start = useWorkers();

function shared() {
  const directory = temporaryDirectory();
  const worker = (options) => start({ kind: "file", directory }, options);
  return { directory, worker, storage: new FileStorage({ directory }) };
}

it("leaves a whole record and no pile of files when writers are killed", async () => {
  const { directory, storage, worker } = shared();
  const size = 2_000_000;
  const temporaries = () =>
    fs.readdirSync(directory, { recursive: true }).filter((name) => /json.*\.tmp$/.test(name));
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
