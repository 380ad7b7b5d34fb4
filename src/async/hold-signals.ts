const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"] as const;
type Signal = (typeof SIGNALS)[number];

const MAX_HOLD_MS = 5000;

/** Copies of this package share one holder, or each would take the other for the program. */
const HOLDER = Symbol.for("grantline.signalHolder");

/** Keeps a signal that would end the process waiting, for a few seconds at most. */
export interface SignalHold {
  /** Whether a signal is waiting. */
  isSignalled(): boolean;
  /** If this was the last hold and a signal is waiting, the process dies of it now. */
  release(): Promise<void>;
}

export function holdSignals(): Promise<SignalHold> {
  const shared = globalThis as { [HOLDER]?: Pick<SignalHolder, "hold"> };
  return (shared[HOLDER] ??= new SignalHolder()).hold();
}

class SignalHolder {
  #holds = 0;
  #listeners = new Map<Signal, () => void>();
  #held: { signal: Signal; timer: NodeJS.Timeout; waiting: (() => void)[] } | undefined;

  async hold(): Promise<SignalHold> {
    // A process that is about to die starts nothing that it could not finish.
    while (this.#held) await new Promise<void>((resume) => this.#held?.waiting.push(resume));
    if (this.#holds++ === 0) this.#listen();
    return {
      isSignalled: () => this.#held !== undefined,
      release: async () => {
        // A signal that Node has caught, but not yet delivered, is lost with its listener.
        if (this.#holds === 1 && this.#listeners.size > 0) await wholeTurnOfEventLoop();
        if (--this.#holds === 0) this.#release();
      },
    };
  }

  #listen(): void {
    // workerd takes listeners, but has no signals.
    if (
      (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent ===
      "Cloudflare-Workers"
    )
      return;
    for (const signal of SIGNALS) {
      if (signal === "SIGBREAK" && process.platform !== "win32") continue;
      const listener = (): void => this.#onSignal(signal);
      try {
        // First, so that a handler which was added with `once` is still there to be counted.
        process.prependListener(signal, listener);
        this.#listeners.set(signal, listener);
      } catch {
        // This runtime has no such signal.
      }
    }
  }

  #onSignal(signal: Signal): void {
    if (process.listenerCount(signal) > 1 + signalExitListeners()) {
      // The program's own handler decides, and must find no other listener than it expects.
      this.#stopListening(signal);
      process.nextTick(() => this.#resumeListening(signal));
    } else if (this.#held) {
      this.#release(signal);
    } else {
      const timer = setTimeout(() => this.#release(), MAX_HOLD_MS);
      this.#held = { signal, timer, waiting: [] };
    }
  }

  #stopListening(signal: Signal): void {
    const listener = this.#listeners.get(signal);
    if (listener) process.off(signal, listener);
  }

  #resumeListening(signal: Signal): void {
    const listener = this.#listeners.get(signal);
    if (listener) process.prependListener(signal, listener);
  }

  #release(dieOf = this.#held?.signal): void {
    const held = this.#held;
    for (const signal of SIGNALS) this.#stopListening(signal);
    this.#listeners.clear();
    this.#held = undefined;
    clearTimeout(held?.timer);
    if (dieOf) raise(dieOf);
    // A container's first process outlives the signal, and signal-exit takes a moment over it.
    if (held) setTimeout(() => held.waiting.forEach((resume) => resume()), 100);
  }
}

/** By messages, since the fake timers of a program's tests would hold up `setImmediate` for ever. */
async function wholeTurnOfEventLoop(): Promise<void> {
  for (let half = 0; half < 2; half++) {
    const { port1, port2 } = new (process.getBuiltinModule("node:worker_threads").MessageChannel)();
    await new Promise((resolve) => {
      port1.once("message", resolve);
      port2.postMessage(half);
    });
    port1.close();
  }
}

function raise(signal: Signal): void {
  try {
    process.kill(process.pid, signal);
  } catch {
    // Windows cannot send SIGHUP or SIGBREAK.
    process.exit(128 + process.getBuiltinModule("node:os").constants.signals[signal]);
  }
}

/**
 * The package signal-exit, which many CLIs load, listens only to tidy up before the process dies,
 * and stands aside for any other listener. Its versions 3 and 4 count themselves in these places.
 */
function signalExitListeners(): number {
  return [
    Reflect.get(process, "__signal_exit_emitter__"),
    Reflect.get(globalThis, Symbol.for("signal-exit emitter")),
  ].reduce((sum: number, emitter?: { count?: number }) => sum + (emitter?.count ?? 0), 0) as number;
}
