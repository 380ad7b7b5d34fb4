import { KeyedMutex } from "../async/mutex.js";
import type { TokenStorage } from "./storage.js";

/** Keeps tokens for the life of the process. Clients that share an instance share its locks. */
export class MemoryStorage implements TokenStorage {
  readonly #values = new Map<string, string>();
  readonly #locks = new KeyedMutex();

  /** The value, or `undefined` if there is none. */
  get(key: string): Promise<string | undefined> {
    return Promise.resolve(this.#values.get(key));
  }

  /** Replaces the value. */
  set(key: string, value: string): Promise<void> {
    this.#values.set(key, value);
    return Promise.resolve();
  }

  /** Removes the value. */
  delete(key: string): Promise<void> {
    this.#values.delete(key);
    return Promise.resolve();
  }

  /** The keys that start with `prefix`. */
  list(prefix: string): Promise<string[]> {
    return Promise.resolve([...this.#values.keys()].filter((key) => key.startsWith(prefix)));
  }

  /** Runs `task` under the key's lock, which is granted in the order asked. */
  lock<T>(key: string, task: () => Promise<T>, options?: { signal?: AbortSignal }): Promise<T> {
    return this.#locks.run(key, task, options?.signal);
  }
}
