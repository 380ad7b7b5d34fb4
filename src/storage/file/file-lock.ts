import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { sleep } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import { makeFolder } from "./atomic-file.js";
import { tryFolderLock } from "./folder-lock.js";
import { type KernelLocks, kernelLocks, tryKernelLock } from "./kernel-lock.js";
import { outlastSharing } from "./sharing.js";

type Release = () => Promise<void>;

/** Polls, since a blocking wait cannot be aborted and takes one of libuv's four threads. */
export async function acquire(path: string, signal: AbortSignal | undefined): Promise<Release> {
  const kernel = await kernelLocks();
  await makeFolder(dirname(path));
  for (let retries = 0; ; retries++) {
    const release = await (kernel ? tryBothLocks(kernel, path) : tryFolderAlone(path));
    if (release) return release;
    await sleep(backoffMs(retries, 4, 60), signal);
  }
}

async function tryFolderAlone(path: string): Promise<Release | undefined> {
  const release = await outlastSharing(() => tryFolderLock(path, false));
  return release && (() => Promise.resolve().then(release));
}

/** The folder lock as well, since it is the only one that a copy without the addon can see. */
async function tryBothLocks(kernel: KernelLocks, path: string): Promise<Release | undefined> {
  const releaseKernel = await tryKernelLock(kernel, path);
  if (!releaseKernel) return undefined;

  let releaseFolder: (() => void) | undefined;
  try {
    releaseFolder = await outlastSharing(() => tryFolderLock(path, true));
  } catch (error) {
    // On a full or read-only disk nobody can make the folder, so the kernel lock is enough.
    if (!existsSync(`${path}.d`)) return releaseKernel;
    await releaseKernel();
    throw error;
  }
  if (!releaseFolder) return releaseKernel().then(() => undefined);
  return () => {
    releaseFolder();
    return releaseKernel();
  };
}
