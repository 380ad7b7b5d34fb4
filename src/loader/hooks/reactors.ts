import { checkSettings, is } from "../../settings/rules.js";
import type { Call } from "../queue/call.js";
import { runHook, type Outcome } from "./run-hook.js";
import type { RequestQueue } from "../queue/queue.js";

/** Mends a condition that many requests run into, once, and has them sent again. */
export interface Reactor {
  /** Whether this response or error calls for the action. */
  appliesTo(outcome: Outcome): boolean | Promise<boolean>;
  /** Runs while other requests are paused. If it throws, the requests that needed it fail. */
  action(outcome: Outcome): unknown;
  /** How often one request is sent again for this reactor. Default 1. */
  maxRetries?: number;
}

interface Run {
  readonly done: Promise<void>;
  endedAt: number;
}

export class Reactors {
  readonly #reactors: readonly Reactor[];
  readonly #queue: RequestQueue;
  readonly #latestRuns = new Map<Reactor, Run>();
  readonly #reactions = new WeakMap<Call, Reactor[]>();

  constructor(reactors: readonly Reactor[], queue: RequestQueue) {
    for (const { maxRetries } of reactors) {
      checkSettings("DataLoader reactor", { maxRetries }, { maxRetries: is.wholeNumber });
    }
    this.#reactors = [...reactors];
    this.#queue = queue;
  }

  /** True, once its action is done, if a reactor wants the request sent again. */
  async react(call: Call, outcome: Outcome, sentAt: number): Promise<boolean> {
    // An action's own request would wait for that action.
    if (this.#queue.isFromAction(call)) return false;
    const earlier = this.#reactions.get(call) ?? [];
    for (const reactor of this.#reactors) {
      if (earlier.filter((one) => one === reactor).length >= (reactor.maxRetries ?? 1)) continue;
      const applies = runHook("A reactor's appliesTo", () => reactor.appliesTo(outcome));
      if (!(await call.race(applies))) continue;

      this.#reactions.set(call, [...earlier, reactor]);
      call.mustQueue = true;
      // A request that left before the latest action ended has not yet had the good of it.
      const latest = this.#latestRuns.get(reactor);
      const run = latest && latest.endedAt > sentAt ? latest : this.#start(reactor, outcome);
      await this.#queue.hold(call, () => run.done);
      return true;
    }
    return false;
  }

  #start(reactor: Reactor, outcome: Outcome): Run {
    const action = (): Promise<unknown> =>
      runHook("A reactor's action", () => reactor.action(outcome)).finally(() => {
        run.endedAt = performance.now();
      });
    const run: Run = { endedAt: Infinity, done: this.#queue.pauseFor(action) };
    this.#latestRuns.set(reactor, run);
    return run;
  }
}
