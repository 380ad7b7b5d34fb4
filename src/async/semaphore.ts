import { onAbort, throwIfAborted } from "./abort.js";

/** Limits how many tasks run at once. The others start in the order asked. */
export class Semaphore {
  readonly #waiters = new Set<() => void>();
  #permits: number;

  constructor(permits: number) {
    this.#permits = permits;
  }

  /**
   * Runs `task` when there is room. The signal ends the wait, never the task. A task that has to
   * wait for something else can call `leave`, and then no longer counts.
   */
  async run<T>(task: (leave: () => void) => Promise<T>, signal?: AbortSignal): Promise<T> {
    throwIfAborted(signal);
    if (this.#permits > 0) this.#permits--;
    else await this.#wait(signal);
    let hasPermit = true;
    const leave = (): void => {
      if (!hasPermit) return;
      hasPermit = false;
      const [next] = this.#waiters;
      if (next) next();
      else this.#permits++;
    };
    try {
      return await task(leave);
    } finally {
      leave();
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const start = (): void => {
        this.#waiters.delete(start);
        unsubscribe();
        resolve();
      };
      this.#waiters.add(start);
      const unsubscribe = onAbort(signal, (error) => {
        this.#waiters.delete(start);
        reject(error);
      });
    });
  }
}
