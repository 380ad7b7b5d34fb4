import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { isMainThread } from "node:worker_threads";
import { parseObject } from "../../text/json.js";
import { attempt, systemCode } from "../failures.js";

let self: { pid: number; place: string; started: string | undefined } | undefined;

/** Names this process, so that another can tell whether it still runs. */
export function describeSelf(): string {
  // A worker thread can be ended while its process lives on.
  return isMainThread ? JSON.stringify(identity()) : "";
}

/**
 * Whether a described process runs. That is unknown for one in another container or on another
 * machine, and outside Linux for an id that is in use, since ids are reused.
 */
export function isAlive(description: string): boolean | undefined {
  const { pid, place, started } = parseObject(description);
  if (typeof pid !== "number" || place !== identity().place) return undefined;
  if (!hasProcess(pid)) return false;
  const found = started === undefined ? undefined : startOf(pid);
  return found === undefined ? undefined : found === started;
}

export function hasProcess(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return systemCode(error) !== "ESRCH";
  }
}

function identity(): NonNullable<typeof self> {
  return (self ??= {
    pid: process.pid,
    place: [
      process.platform,
      attempt(hostname),
      attempt(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()),
      attempt(() => readlinkSync("/proc/self/ns/pid")),
    ].join(" "),
    started: startOf(process.pid),
  });
}

/** From fields 3 and 22 of proc_pid_stat(5). A zombie has ended, though its id is still taken. */
function startOf(pid: number): string | undefined {
  const stat = attempt(() => readFileSync(`/proc/${pid}/stat`, "utf8"));
  const fields = stat?.slice(stat.lastIndexOf(")") + 2).split(" ");
  return fields?.[0] === "Z" ? "ended" : fields?.[19];
}
