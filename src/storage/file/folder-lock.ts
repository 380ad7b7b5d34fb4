// The lock that needs no addon: whoever makes the folder `<lock>.d` holds it, and keeps its date
// fresh. That much is proper-lockfile's protocol, which version 0.1.0 speaks. The file
// `<lock>.holder` adds who the holder is. The calls are synchronous, so that a process is rarely
// stopped between two of them, and can let go as it exits.
import { mkdirSync, readFileSync, rmdirSync, rmSync, statSync } from "node:fs";
import { utimesSync, writeFileSync } from "node:fs";
import { attempt, systemCode } from "../failures.js";
import { describeSelf, isAlive } from "./processes.js";

const STALE_MS = 10_000;
/** A holder of the kernel lock dates the folder ahead, for waiters that go by the date alone. */
const KERNEL_LEAD_MS = 5 * 60_000;

const held = new Set<() => void>();

/** One attempt. Returns the release, or `undefined` if somebody else holds the lock. */
export function tryFolderLock(path: string, hasKernelLock: boolean): (() => void) | undefined {
  const lock = new LockFolder(path, hasKernelLock);
  if (!lock.take()) return undefined;

  const renewal = setInterval(() => attempt(() => lock.renew()), STALE_MS / 3).unref();
  const release = (): void => {
    clearInterval(renewal);
    held.delete(release);
    if (held.size === 0) process.off("exit", releaseAll);
    attempt(() => lock.release());
  };
  if (held.size === 0) process.on("exit", releaseAll);
  held.add(release);
  return release;
}

function releaseAll(): void {
  for (const release of held) release();
}

class LockFolder {
  readonly #folder: string;
  readonly #holder: string;
  readonly #hasKernelLock: boolean;
  /** The date that this process last gave the folder. */
  #date = 0;

  constructor(path: string, hasKernelLock: boolean) {
    this.#folder = `${path}.d`;
    this.#holder = `${path}.holder`;
    this.#hasKernelLock = hasKernelLock;
  }

  take(): boolean {
    if (!create(this.#folder) && !(this.#clearAbandoned() && create(this.#folder))) return false;
    this.#date = now();
    // On a full disk the date has to do.
    attempt(() => writeFileSync(this.#holder, describeSelf(), { mode: 0o600 }));
    attempt(() => this.#touch());
    return true;
  }

  renew(): void {
    if (this.#isOurs()) this.#touch();
  }

  release(): void {
    if (this.#isOurs()) this.#remove();
  }

  /** Anybody who took the folder over had waited until our date was stale. */
  #isOurs(): boolean {
    return (dateOf(this.#folder) ?? Infinity) < this.#date + STALE_MS;
  }

  #touch(): void {
    const date = new Date(now() + (this.#hasKernelLock ? KERNEL_LEAD_MS : 0));
    attempt(() => utimesSync(this.#holder, date, date));
    utimesSync(this.#folder, date, date);
    this.#date = date.getTime();
  }

  #remove(): void {
    attempt(() => rmSync(this.#holder, { force: true }));
    rmdirSync(this.#folder);
  }

  #isAbandoned(): boolean {
    const date = dateOf(this.#folder);
    if (date === undefined) return false;
    // Its maker had the kernel lock, which is ours now.
    if (this.#hasKernelLock && date > now() + STALE_MS) return true;
    // A file that is older than the folder names an earlier holder.
    const isNamed = (dateOf(this.#holder) ?? -Infinity) >= date;
    const holder = isNamed ? attempt(() => readFileSync(this.#holder, "utf8")) : undefined;
    return !(isAlive(holder ?? "") ?? date > now() - STALE_MS);
  }

  /** One waiter at a time, or the second would remove the folder that the first has just made. */
  #clearAbandoned(): boolean {
    if (!this.#isAbandoned()) return false;
    const turn = `${this.#folder}.clearing`;
    if (!create(turn)) {
      if (Math.abs(now() - (dateOf(turn) ?? now())) > STALE_MS) attempt(() => rmdirSync(turn));
      return false;
    }
    try {
      if (this.#isAbandoned()) this.#remove();
    } catch (error) {
      if (systemCode(error) !== "ENOENT") throw error;
    } finally {
      attempt(() => rmdirSync(turn));
    }
    return true;
  }
}

function create(folder: string): boolean {
  try {
    mkdirSync(folder, 0o700);
    return true;
  } catch (error) {
    if (systemCode(error) === "EEXIST") return false;
    throw error;
  }
}

function dateOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs;
}

/** Not `Date.now`, which test suites move while the file system's clock stays. */
function now(): number {
  return new Date().getTime();
}
