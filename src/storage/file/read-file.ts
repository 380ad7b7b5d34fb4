// Windows cannot replace a file that another program has open. The new content then waits in
// `<file>.new`, where readers look first, until a writer or a lock holder can move it into place.
import { parseObject } from "../../text/json.js";
import { outlastSharing, unlessMissing } from "./sharing.js";

export const WAITING = ".new";

// Every run reads, so this module is loaded with the root entry, which imports no builtin.
const fs = (): typeof import("node:fs/promises") => process.getBuiltinModule("node:fs/promises");

export function read(path: string): Promise<string | undefined> {
  return outlastSharing(async () => (await readWaiting(path)) ?? readIfThere(path));
}

/** Waiting content counts if it is whole, and version 0.1.0 has not replaced the file since. */
export async function readWaiting(path: string): Promise<string | undefined> {
  const date = await dateOf(path + WAITING);
  if (!date || date < ((await dateOf(path)) ?? 0)) return undefined;
  const text = await readIfThere(path + WAITING);
  return text && "format" in parseObject(text) ? text : undefined;
}

export async function dateOf(path: string): Promise<number | undefined> {
  return (await fs().stat(path).catch(unlessMissing))?.mtimeMs;
}

function readIfThere(path: string): Promise<string | undefined> {
  return fs().readFile(path, "utf8").catch(unlessMissing);
}
