// Temporary files have a subfolder, which is there only while it holds some. So those of dead
// writers, which may hold tokens, are found without listing the records.
import { randomBytes } from "node:crypto";
import { mkdir, opendir, readdir, rm, rmdir, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { systemCode } from "../failures.js";
import { hasProcess } from "./processes.js";
import { isInUse, outlastSharing } from "./sharing.js";

const SUBFOLDER = "writes.tmp";
const TEMPORARY_NAME = /\.(\d+)-[\da-f]{12}\.tmp$/;
const ABANDONED_AFTER_MS = 10 * 60_000;
const MAX_RETRIES = 50;
const GLANCE_ENTRIES = 128;

const inUse = new Set<string>();

/** Runs `write` with a new name beside `path`. No file of that name is left afterwards. */
export async function withTemporaryFile(
  path: string,
  write: (temporary: string) => Promise<void>,
): Promise<void> {
  const subfolder = join(dirname(path), SUBFOLDER);
  const name = `${basename(path)}.${process.pid}-${randomBytes(6).toString("hex")}.tmp`;
  const temporary = join(subfolder, name);
  inUse.add(name);
  try {
    for (let retries = 0; ; retries++) {
      await outlastSharing(() => mkdir(subfolder, 0o700)).catch((error: unknown) => {
        if (systemCode(error) !== "EEXIST") throw error;
      });
      try {
        await write(temporary);
        return;
      } catch (error) {
        // Another writer may remove the empty subfolder, or from another container our file too.
        const { syscall } = error as NodeJS.ErrnoException;
        const wasSwept = systemCode(error) === "ENOENT" || (isInUse(error) && syscall === "open");
        if (!wasSwept || retries === MAX_RETRIES) throw error;
      }
    }
  } finally {
    await rm(temporary, { force: true }).catch(() => undefined);
    inUse.delete(name);
    await sweep(dirname(path));
  }
}

/** Removes the temporary files of writers that died, and their subfolder if it is then empty. */
export async function sweep(folder: string): Promise<void> {
  const subfolder = join(folder, SUBFOLDER);
  try {
    await removeAbandoned(subfolder, await readdir(subfolder));
    await rmdir(subfolder);
  } catch {
    // There is none, or somebody is writing.
  }
}

/** Version 0.1.0 kept its temporary files among the records. This looks at the first few. */
export async function sweepAmongRecords(folder: string): Promise<void> {
  const names: string[] = [];
  try {
    for await (const { name } of await opendir(folder)) {
      if (names.push(name) === GLANCE_ENTRIES) break;
    }
  } catch {
    // There is no folder yet.
  }
  await removeAbandoned(folder, names);
}

export async function removeAbandoned(folder: string, names: string[]): Promise<void> {
  for (const name of names) {
    const writer = TEMPORARY_NAME.exec(name)?.[1];
    if (!writer || inUse.has(name)) continue;
    const path = join(folder, name);
    try {
      // Process ids are reused, so age counts too.
      const age = Date.now() - (await stat(path)).mtimeMs;
      if (age > ABANDONED_AFTER_MS || !hasProcess(Number(writer))) await rm(path);
    } catch {
      // Renamed or swept meanwhile.
    }
  }
}
