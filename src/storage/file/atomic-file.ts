import { mkdir, open, readdir, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { dateOf, readWaiting, WAITING } from "./read-file.js";
import { isInUse, outlastSharing, unlessMissing } from "./sharing.js";
import { removeAbandoned, sweep, sweepAmongRecords, withTemporaryFile } from "./temporary-files.js";

/** The folder of the last write, which needs no second look for files of version 0.1.0. */
let lastFolder: string | undefined;

/** Leaves the old content or the new one, wherever the process or the power stops. */
export async function replace(path: string, text: string): Promise<void> {
  const folder = dirname(path);
  await makeFolder(folder);
  if (folder !== lastFolder) await sweepAmongRecords((lastFolder = folder));
  await withTemporaryFile(path, async (temporary) => {
    await writeSynced(temporary, text);
    // Content that is waiting is replaced where it waits, or it could later be moved over ours.
    if (!(await dateOf(path + WAITING)) && (await tryRename(temporary, path))) return;
    if (!(await tryRename(temporary, path + WAITING))) {
      await outlastSharing(() => writeSynced(path + WAITING, text));
    }
    await outlastSharing(() => rename(path + WAITING, path).catch(unlessMissing)).catch(
      (error: unknown) => {
        if (!isInUse(error)) throw error;
      },
    );
  });
  await syncFolder(folder);
}

/** Moves waiting content into place if it can, for version 0.1.0 does not look for it. */
export async function settle(path: string): Promise<void> {
  try {
    if (await readWaiting(path)) await rename(path + WAITING, path);
  } catch {
    // It goes on waiting.
  }
}

export async function remove(path: string): Promise<void> {
  // The file goes first, so that it never shows through, and last, in case it was just settled.
  for (const name of [path, path + WAITING, path]) {
    await outlastSharing(() => rm(name, { force: true, recursive: true }));
  }
  await sweep(dirname(path));
  await sweepAmongRecords(dirname(path));
  await syncFolder(dirname(path));
}

/** The names in a folder, with waiting content under the name of its file. */
export async function list(folder: string): Promise<string[]> {
  const names = (await readdir(folder).catch(unlessMissing)) ?? [];
  await removeAbandoned(folder, names);
  return names.map((name) => (name.endsWith(WAITING) ? name.slice(0, -WAITING.length) : name));
}

export async function makeFolder(folder: string): Promise<void> {
  const created = await mkdir(folder, { recursive: true, mode: 0o700 });
  if (created) await syncFolder(dirname(created));
}

async function tryRename(from: string, to: string): Promise<boolean> {
  try {
    await rename(from, to);
    return true;
  } catch (error) {
    if (isInUse(error)) return false;
    throw error;
  }
}

async function writeSynced(path: string, text: string): Promise<void> {
  const file = await open(path, "w", 0o600);
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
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
