/** As a semaphore's permit: calling it makes room for the next request. */
export type Permit = () => void;

/** How many released requests may await an answer at once, not counting the slow ones. */
const BATCH_SIZE = 128;
/**
 * A full batch is looked at this often. Its requests count as slow, and a new batch starts, if none
 * was answered since the last look, or else after `BUSY_TICKS` looks.
 */
const TICK_MS = 250;
const BUSY_TICKS = 4;
const MAX_IN_FLIGHT = 2048;

/**
 * Paces the release of a long queue, which would otherwise open a socket for each request.
 * Slow requests make room for others up to a ceiling, and the ceiling itself creeps up while
 * nothing is answered, so that requests which wait for later ones cannot block them for ever.
 */
export class ReleaseWindow {
  readonly #onRoom: () => void;
  #recent = { count: 0 };
  #inFlight = 0;
  #overCeiling = 0;
  #answered = false;
  #busyTicks = 0;
  #ticking = false;

  constructor(onRoom: () => void) {
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    if (this.#inFlight < BATCH_SIZE) return true;
    if (this.#recent.count < BATCH_SIZE && this.#inFlight < ceiling() + this.#overCeiling)
      return true;
    if (!this.#ticking) setTimeout(() => this.#tick(), TICK_MS).unref();
    this.#ticking = true;
    return false;
  }

  take(): Permit {
    const batch = this.#recent;
    batch.count++;
    this.#inFlight++;
    return () => {
      batch.count--;
      if (--this.#inFlight < BATCH_SIZE) this.#overCeiling = 0;
      this.#answered = true;
      this.#onRoom();
    };
  }

  #tick(): void {
    if (!this.#answered && this.#inFlight >= ceiling()) this.#overCeiling++;
    if (!this.#answered || ++this.#busyTicks === BUSY_TICKS) {
      this.#recent = { count: 0 };
      this.#busyTicks = 0;
    }
    this.#answered = false;
    this.#ticking = false;
    this.#onRoom();
  }
}

let knownCeiling: number | undefined;

/** A quarter of the files that the process may open, where the system tells. */
function ceiling(): number {
  return (knownCeiling ??= Math.min(MAX_IN_FLIGHT, openFileLimit() / 4));
}

function openFileLimit(): number {
  try {
    const limits = process.getBuiltinModule("node:fs").readFileSync("/proc/self/limits", "utf8");
    return Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}
