import { AsyncLocalStorage } from "node:async_hooks";

/** The locks inside whose tasks the code runs. One for all: each one slows every promise. */
const context = new AsyncLocalStorage<readonly object[]>();
const underWay = new Set<object>();

/** Tells a holder's writes, which a store must fence, from those made beside it without the lock. */
export class HeldLocks<Lock extends object> {
  readonly #byKey = new Map<string, Lock>();

  /** Runs the task of a lock that has been taken. */
  async run<T>(key: string, lock: Lock, task: () => Promise<T>): Promise<T> {
    const outer = context.getStore()?.filter((each) => underWay.has(each)) ?? [];
    this.#byKey.set(key, lock);
    underWay.add(lock);
    try {
      return await context.run([...outer, lock], task);
    } finally {
      this.#byKey.delete(key);
      underWay.delete(lock);
      if (underWay.size === 0) context.disable();
    }
  }

  /** The key's lock, if the caller is part of its task. */
  ofCaller(key: string): Lock | undefined {
    const lock = this.#byKey.get(key);
    return lock && context.getStore()?.includes(lock) ? lock : undefined;
  }
}
