import { randomBytes } from "node:crypto";
import { mkdir, open, readdir, readFile, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { sleep } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import { systemCode } from "../failures.js";

const TEMPORARY_NAME = /\.(\d+)-[\da-f]{12}\.tmp$/;
const ABANDONED_AFTER_MS = 10 * 60_000;

export async function read(path: string): Promise<string | undefined> {
  try {
    return await outlastSharing(() => readFile(path, "utf8"));
  } catch (error) {
    if (systemCode(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** Leaves the old content or the new one, wherever the process or the power stops. */
export async function replace(path: string, text: string): Promise<void> {
  const folder = dirname(path);
  await makeFolder(folder);
  await sweep(folder);
  for (let retries = 0; ; retries++) {
    try {
      await writeAndRename(path, text);
      break;
    } catch (error) {
      // A process in another container cannot see that we are alive, and may sweep our file.
      if (systemCode(error) !== "ENOENT" || retries === 5) throw error;
    }
  }
  await syncFolder(folder);
}

export async function remove(path: string): Promise<void> {
  await outlastSharing(() => rm(path, { force: true, recursive: true }));
  await sweep(dirname(path));
  await syncFolder(dirname(path));
}

export async function makeFolder(folder: string): Promise<void> {
  const created = await mkdir(folder, { recursive: true, mode: 0o700 });
  if (created) await syncFolder(dirname(created));
}

async function writeAndRename(path: string, text: string): Promise<void> {
  const temporary = `${path}.${process.pid}-${randomBytes(6).toString("hex")}.tmp`;
  const file = await open(temporary, "wx", 0o600);
  try {
    try {
      await file.writeFile(text);
      await file.sync();
    } finally {
      await file.close();
    }
    await outlastSharing(() => rename(temporary, path));
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw error;
  }
}

/** Best effort: Windows and some network file systems cannot sync a folder. */
async function syncFolder(folder: string): Promise<void> {
  try {
    const handle = await open(folder, "r");
    await handle.sync().finally(() => handle.close());
  } catch {
    // The change itself has been made.
  }
}

/** Removes the temporary files of writers that died, for they may hold tokens. */
async function sweep(folder: string): Promise<void> {
  for (const name of await readdir(folder).catch(() => [])) {
    const writer = TEMPORARY_NAME.exec(name)?.[1];
    if (!writer) continue;
    const path = join(folder, name);
    try {
      // Process ids are reused, so age counts too.
      const age = Date.now() - (await stat(path)).mtimeMs;
      if (age > ABANDONED_AFTER_MS || !isRunning(Number(writer))) await rm(path);
    } catch {
      // Renamed or swept meanwhile.
    }
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) === "EPERM";
  }
}

/** Windows refuses a file for as long as a reader or a virus scanner has it open. */
async function outlastSharing<T>(operation: () => Promise<T>): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await operation();
    } catch (error) {
      const inUse = ["EPERM", "EACCES", "EBUSY"].includes(systemCode(error));
      if (process.platform !== "win32" || !inUse || retries === 15) throw error;
      await sleep(backoffMs(retries, 10, 250));
    }
  }
}
