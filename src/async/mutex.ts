import { abortable, throwIfAborted } from "./abort.js";

/** In-process locks by key, granted in the order asked. */
export class KeyedMutex {
  readonly #tails = new Map<string, Promise<unknown>>();

  /** Runs `task` when the key is free. The signal ends the wait, never the task. */
  async run<T>(key: string, task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const ahead = this.#tails.get(key) ?? Promise.resolve();
    let release!: () => void;
    const done = new Promise<void>((resolve) => (release = resolve));
    const tail = Promise.all([ahead, done]).then(() => {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    });
    this.#tails.set(key, tail);
    try {
      await abortable(ahead, signal);
      throwIfAborted(signal);
      return await task();
    } finally {
      release();
    }
  }
}
