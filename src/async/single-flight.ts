import type { OAuth2Error } from "../errors.js";
import { abortable, abortError, throwIfAborted } from "./abort.js";

interface Run<T> {
  readonly result: Promise<T>;
  readonly controller: AbortController;
  waiters: number;
}

/** Work that concurrent callers share. Its signal is aborted when the last of them gives up. */
export class SingleFlight<T> {
  #run: Run<T> | undefined;

  get isRunning(): boolean {
    return this.#run !== undefined;
  }

  /** Waits for the run that is under way, or starts one. */
  async join(start: (signal: AbortSignal) => Promise<T>, signal?: AbortSignal): Promise<T> {
    throwIfAborted(signal);
    const run = (this.#run ??= this.#launch(start));
    run.waiters++;
    try {
      return await abortable(run.result, signal);
    } finally {
      if (--run.waiters === 0 && signal?.aborted && this.#run === run)
        this.cancel(abortError(signal));
    }
  }

  /** Fails the run's waiters now. Work that pays no heed to its signal goes on without them. */
  cancel(error: OAuth2Error): void {
    const run = this.#run;
    this.#run = undefined;
    run?.controller.abort(error);
  }

  #launch(start: (signal: AbortSignal) => Promise<T>): Run<T> {
    const controller = new AbortController();
    const result = abortable(start(controller.signal), controller.signal).finally(() => {
      if (this.#run?.controller === controller) this.#run = undefined;
    });
    return { result, controller, waiters: 0 };
  }
}
