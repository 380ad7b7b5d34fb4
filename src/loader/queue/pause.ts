import type { AsyncLocalStorage } from "node:async_hooks";

/** Holds requests back while actions run, except the requests that those actions make. */
export class Pause {
  readonly #actions = new Set<object>();
  #context: AsyncLocalStorage<object> | undefined;

  get active(): boolean {
    return this.#actions.size > 0;
  }

  /** The action that the running code descends from. */
  get currentAction(): object | undefined {
    return this.#context?.getStore();
  }

  /** Whether an action is under way, and would wait for itself if its requests were held. */
  isRunning(action: object | undefined): boolean {
    return action !== undefined && this.#actions.has(action);
  }

  async during(action: () => unknown): Promise<void> {
    this.#context ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
    const identity = {};
    this.#actions.add(identity);
    try {
      await this.#context.run(identity, action);
    } finally {
      this.#actions.delete(identity);
      if (!this.active) {
        // While it is on, it slows every promise in the process.
        this.#context.disable();
        this.#context = undefined;
      }
    }
  }
}
