import { sleep } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import { systemCode } from "../failures.js";

/** Windows refuses a name while a reader or a virus scanner has it open, or it is being deleted. */
export function isInUse(error: unknown): boolean {
  return process.platform === "win32" && ["EPERM", "EACCES", "EBUSY"].includes(systemCode(error));
}

/** Tries again for about two seconds while the name is in use. */
export async function outlastSharing<T>(operation: () => T | Promise<T>): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await operation();
    } catch (error) {
      if (!isInUse(error) || retries === 15) throw error;
      await sleep(backoffMs(retries, 10, 250));
    }
  }
}

/** For `catch`: a file that is not there gives `undefined`. */
export function unlessMissing(error: unknown): undefined {
  if (systemCode(error) !== "ENOENT") throw error;
}
