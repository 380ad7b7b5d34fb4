import { OAuth2Error } from "../../errors.js";
import type { Credential, CredentialSource } from "../../lifecycle/credential-source.js";
import type { Call } from "./call.js";
import { LinkedList } from "./linked-list.js";
import { Pause } from "./pause.js";
import { ReleaseWindow } from "./release-window.js";

/** How long a token that arrives expired serves the requests that were waiting for it. */
const EXPIRED_ON_ARRIVAL_MS = 5000;

/** Told how a wait ended. It is called from inside the queue, so it must not call back at once. */
export interface TurnListener {
  admit(credential: Credential | undefined): void;
  reject(reason: unknown): void;
}

interface Waiter {
  readonly call: Call;
  readonly since: number;
  readonly listener: TurnListener;
}

/** Where requests wait, in order, for a token, for a pause to end, and for their turn. */
export class RequestQueue {
  readonly #source: CredentialSource;
  readonly #interactive: boolean;
  readonly #maxQueued: number;
  readonly #pause = new Pause();
  readonly #window = new ReleaseWindow(() => this.#release());

  // In the order of their release.
  readonly #fromActions = new LinkedList<Waiter>();
  readonly #unsigned = new LinkedList<Waiter>();
  /** They wait for the replacement of a token that still serves the others. */
  readonly #refused = new LinkedList<Waiter>();
  readonly #returning = new LinkedList<Waiter>();
  readonly #newcomers = new LinkedList<Waiter>();
  readonly #lists = [
    this.#fromActions,
    this.#unsigned,
    this.#refused,
    this.#returning,
    this.#newcomers,
  ];
  #held = 0;

  #acquiring: AbortController | undefined;
  #expiredOnArrival: { credential: Credential; arrivedAt: number } | undefined;

  constructor(source: CredentialSource, options: { interactive?: boolean; maxQueued?: number }) {
    this.#source = source;
    this.#interactive = options.interactive ?? true;
    this.#maxQueued = options.maxQueued ?? 100_000;
  }

  get size(): number {
    return this.#lists.reduce((sum, list) => sum + list.size, this.#held);
  }

  get currentAction(): object | undefined {
    return this.#pause.currentAction;
  }

  isFromAction(call: Call): boolean {
    return this.#pause.isRunning(call.reactorAction);
  }

  /** False if the call has to `wait` even with a token at hand. */
  isOpenTo(call: Call): boolean {
    return this.#pause.active ? this.isFromAction(call) : !call.mustQueue;
  }

  /** While a refused token cannot be replaced, it still serves the requests that it did not fail. */
  currentFor(call: Call): Credential | undefined {
    const current = this.#source.current();
    return current === call.refused ? undefined : current;
  }

  /** Resolves when it is the call's turn: with a credential if `signed`, and with a permit taken. */
  wait(call: Call, signed: boolean): Promise<Credential | undefined> {
    return new Promise((admit, reject) => this.join(call, signed, { admit, reject }));
  }

  /** As `wait`, without the weight of a promise. Throws if the call cannot join. */
  join(call: Call, signed: boolean, listener: TurnListener): void {
    call.throwIfCancelled();
    this.#checkRoom(call);
    call.mustQueue = true;
    this.#add(this.#listFor(call, signed), { call, listener, since: performance.now() });
    this.#release();
  }

  /** Counts a call as waiting while something else keeps it. */
  async hold(call: Call, work: () => Promise<void>): Promise<void> {
    const since = performance.now();
    this.#checkRoom(call);
    this.#held++;
    try {
      await call.race(work());
    } finally {
      this.#held--;
      call.queuedMs += performance.now() - since;
    }
  }

  /** Sends nothing until the action has ended. */
  pauseFor(action: () => unknown): Promise<void> {
    return this.#pause.during(action).finally(() => this.#release());
  }

  /** Reports a refused token. False if the request is not to be sent again. */
  reportRefused(credential: Credential): boolean {
    if (this.#expiredOnArrival?.credential === credential) this.#expiredOnArrival = undefined;
    return this.#source.refuse(credential);
  }

  #add(list: LinkedList<Waiter>, waiter: Waiter): void {
    const node = list.push(waiter);
    waiter.call.interrupt = (reason) => {
      dismiss(list.remove(node)).reject(reason);
      this.#abortIfDeserted();
    };
  }

  #listFor(call: Call, signed: boolean): LinkedList<Waiter> {
    if (!signed) return this.#unsigned;
    if (this.isFromAction(call)) return this.#fromActions;
    return call.wasSent ? this.#returning : this.#newcomers;
  }

  #checkRoom(call: Call): void {
    // A request that was accepted is not turned away on its way back, nor one that others wait for.
    if (call.wasSent || this.size < this.#maxQueued || this.isFromAction(call)) return;
    throw new OAuth2Error(
      "queue_full",
      `${this.#maxQueued} requests are waiting already. Send fewer at once, or raise "maxQueued".`,
    );
  }

  #release(): void {
    for (const list of this.#lists) {
      if (this.#pause.active && list !== this.#fromActions) return;
      while (list.first) {
        // An action's requests do not wait for room: those in flight may be waiting for them.
        if (list !== this.#fromActions && !this.#window.hasRoom) return;
        const signed = list !== this.#unsigned;
        const credential = signed ? this.#credentialFor(list.first.item) : undefined;
        if (signed && !credential) {
          this.#acquire();
          if (!this.#source.current()) return;
          // The token at hand was refused for this request alone, which must not hold up the rest.
          if (list === this.#refused || list === this.#fromActions) break;
          this.#add(this.#refused, list.remove(list.first));
          continue;
        }
        const waiter = list.remove(list.first);
        waiter.call.permit = this.#window.take();
        dismiss(waiter).admit(credential);
      }
    }
    this.#expiredOnArrival = undefined;
  }

  /** Asked for each request as it leaves, since a token may expire during a long release. */
  #credentialFor({ call, since }: Waiter): Credential | undefined {
    const current = this.currentFor(call);
    if (current || !this.#expiredOnArrival) return current;
    const { credential, arrivedAt } = this.#expiredOnArrival;
    const usable = since <= arrivedAt && performance.now() - arrivedAt < EXPIRED_ON_ARRIVAL_MS;
    return usable ? credential : undefined;
  }

  #acquire(): void {
    if (this.#acquiring) return;
    const acquiring = (this.#acquiring = new AbortController());
    const options = { interactive: this.#interactive, signal: acquiring.signal };
    this.#source
      .acquire(options, () => this.#release())
      .then(
        (credential) => {
          if (this.#acquiring !== acquiring) return;
          this.#acquiring = undefined;
          this.#expiredOnArrival = this.#source.current()
            ? undefined
            : { credential, arrivedAt: performance.now() };
          this.#release();
        },
        (error: unknown) => {
          if (this.#acquiring !== acquiring) return;
          this.#acquiring = undefined;
          for (const list of this.#signedLists) {
            for (const node of list.nodes()) {
              if (!this.currentFor(node.item.call)) dismiss(list.remove(node)).reject(error);
            }
          }
          this.#release();
        },
      );
  }

  get #signedLists(): LinkedList<Waiter>[] {
    return [this.#fromActions, this.#refused, this.#returning, this.#newcomers];
  }

  #abortIfDeserted(): void {
    const acquiring = this.#acquiring;
    if (!acquiring || this.#signedLists.some((list) => list.size > 0)) return;
    this.#acquiring = undefined;
    acquiring.abort();
  }
}

function dismiss({ call, since, listener }: Waiter): TurnListener {
  call.interrupt = undefined;
  call.queuedMs += performance.now() - since;
  return listener;
}
