import { open } from "node:fs/promises";
import { dirname } from "node:path";
import type { lock } from "proper-lockfile";
import { sleep } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import { makeFolder } from "./atomic-file.js";
import { systemCode } from "../failures.js";
import { importInstalled } from "../import-installed.js";

type Release = () => Promise<void>;
/** One attempt, which gives `undefined` if somebody else holds the lock. */
type TryLock = (path: string) => Promise<Release | undefined>;

interface KernelLocks {
  tryLock(descriptor: number): boolean;
  unlock(descriptor: number): void;
}

interface FolderLocks {
  lock: typeof lock;
}

let mechanism: Promise<TryLock> | undefined;

/** Polls, since a blocking wait cannot be aborted and takes one of libuv's four threads. */
export async function acquire(path: string, signal: AbortSignal | undefined): Promise<Release> {
  mechanism ??= importInstalled<KernelLocks>("fs-native-extensions").then(kernelLock, folderLock);
  const tryLock = await mechanism;
  await makeFolder(dirname(path));
  for (let retries = 0; ; retries++) {
    const release = await tryLock(path);
    if (release) return release;
    await sleep(backoffMs(retries, 4, 60), signal);
  }
}

/** The file is never deleted: a second holder could then lock a new file of the same name. */
function kernelLock(kernel: KernelLocks): TryLock {
  return async (path) => {
    const file = await open(path, "a+", 0o600);
    let held = false;
    try {
      held = kernel.tryLock(file.fd);
    } catch (error) {
      // Windows reports a held lock as EBUSY.
      if (systemCode(error) !== "EBUSY") throw error;
    } finally {
      if (!held) await file.close();
    }
    if (!held) return undefined;
    return async () => {
      try {
        // Closing alone would do, but Windows takes its time over it.
        kernel.unlock(file.fd);
      } finally {
        await file.close();
      }
    };
  };
}

/** A folder whose holder keeps touching it, for where the native addon cannot load. */
async function folderLock(): Promise<TryLock> {
  const lockfile = await importInstalled<FolderLocks>("proper-lockfile").catch(inlined);
  return async (path) => {
    try {
      return await lockfile.lock(path, {
        lockfilePath: `${path}.d`,
        realpath: false,
        // The default throws from a timer, which would end the process and lose the task's work.
        onCompromised: () => undefined,
      });
    } catch (error) {
      if (systemCode(error) === "ELOCKED") return undefined;
      throw error;
    }
  };
}

/**
 * The copy in a bundle that ships with no `node_modules`. It asks `require` for Node's built-in
 * modules as it loads, and an ES module bundle has no `require`, so it borrows one for that long.
 */
async function inlined(): Promise<FolderLocks> {
  const lend = !("require" in globalThis);
  if (lend) Reflect.set(globalThis, "require", (id: string) => process.getBuiltinModule(id));
  try {
    return (await import("proper-lockfile")).default;
  } finally {
    if (lend) Reflect.deleteProperty(globalThis, "require");
  }
}
