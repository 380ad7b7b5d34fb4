import type { OAuth2Error } from "../../errors.js";
import { backoffMs } from "../../async/backoff.js";
import { KeyedMutex } from "../../async/mutex.js";
import type { HeldLock } from "./held-lock.js";
import { beforeExit } from "../../async/before-exit.js";
import type { Session } from "./session.js";
import { signedOutError, type SessionStore, type Epoch } from "./session-store.js";

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 5000;

/** Saves a session, or none. A failure leaves it in memory and is returned; a sign-out throws. */
export type Save = (session: Session | undefined, epoch: Epoch) => Promise<OAuth2Error | undefined>;
type Write = SessionStore["save"];

/** Is shown the newest session that a sign-out drops, or why the stored one could not be read. */
export type OnDropped = (found: Session | OAuth2Error) => unknown;

interface WriterHooks {
  /** For a failure that no caller is told of, with what follows from it. */
  readonly onStoreFailure: (error: OAuth2Error, consequence: string) => void;
  /** For tokens that arrived after a sign-out. */
  readonly onTooLate: (session: Session) => void;
}

/** Changes the session under the lock, and loses nothing when the store fails (rule 9). */
export class SessionWriter {
  readonly #store: SessionStore;
  readonly #hooks: WriterHooks;
  /** This client's changes take turns, also while the store's lock is out of reach. */
  readonly #turns = new KeyedMutex();
  #lock: HeldLock | undefined;
  #retry: NodeJS.Timeout | undefined;
  #retries = 0;
  #hasTriedAtExit = false;
  #cancelTryAtExit: (() => void) | undefined;

  constructor(store: SessionStore, hooks: WriterHooks) {
    this.#store = store;
    this.#hooks = hooks;
  }

  /**
   * Locks, reads the store again and runs `change`. If the lock or the read fails in a way that
   * `mayRunUnlocked` accepts, `change` runs all the same, and what it saves stays in memory for now.
   */
  change<T>(
    change: (save: Save) => Promise<T>,
    {
      signal,
      mayRunUnlocked,
    }: { signal?: AbortSignal; mayRunUnlocked?: (error: unknown) => boolean } = {},
  ): Promise<T> {
    const turn = async (): Promise<T> => {
      try {
        const write = await this.#lockAndLoad(signal).catch((error: unknown): Write => {
          if (!mayRunUnlocked?.(error)) throw error;
          return () => Promise.reject(error as OAuth2Error);
        });
        return await change((session, epoch) => this.#save(write, session, epoch));
      } finally {
        // Rule 1: while the store shows a refresh token that we have spent, nobody may have it.
        if (!this.#store.showsSpentToken) await this.#unlock();
        this.#retryLater();
      }
    };
    return this.#turns.run("", turn, signal);
  }

  /** Tries now to save a session that is waiting for its next try. */
  saveAgain(): void {
    if (!this.#retry) return;
    clearTimeout(this.#retry);
    this.#retry = undefined;
    this.#cancelTryAtExit?.();
    const store = this.#store;
    this.change(async (save) => {
      if (store.isUnsaved) await save(store.session, store.epoch);
    }).catch(() => undefined); // It was reported when it first failed.
  }

  /** Signs out. Memory is cleared before this returns its promise. */
  async clear(onDropped?: OnDropped): Promise<void> {
    const store = this.#store;
    const { session: held, isUnsaved } = store;
    store.endEpoch();
    const epochFailure = await store.clear((stored) => {
      const newest = isUnsaved || stored instanceof Error ? (held ?? stored) : (stored ?? held);
      if (newest) onDropped?.(newest);
    });
    if (epochFailure) {
      // With no new epoch to overrule it, a refresh under way elsewhere has to be waited out.
      const failure = await this.change(() => store.clear(), { mayRunUnlocked: () => true });
      const consequence = "Signed out, but a process that has not saved its sign-in may undo that.";
      if (failure) this.#hooks.onStoreFailure(failure, consequence);
    }
    // Frees the lock, if it was being kept.
    this.saveAgain();
  }

  async #lockAndLoad(signal: AbortSignal | undefined): Promise<Write> {
    const lock = (this.#lock ??= await this.#store.lock(signal));
    await this.#store.load();
    return (session, epoch) => lock.run(() => this.#store.save(session, epoch));
  }

  async #unlock(): Promise<void> {
    const lock = this.#lock;
    this.#lock = undefined;
    await lock?.release();
  }

  async #save(write: Write, session: Session | undefined, epoch: Epoch): ReturnType<Save> {
    const store = this.#store;
    try {
      await write(session, epoch);
      this.#retries = 0;
      this.#hasTriedAtExit = false;
      return undefined;
    } catch (error) {
      if (store.isOver(epoch)) {
        if (session) this.#hooks.onTooLate(session);
        throw signedOutError();
      }
      const failure = error as OAuth2Error;
      const isRetry = store.isUnsaved && session === store.session;
      store.keepUnsaved(session);
      if (!isRetry)
        this.#hooks.onStoreFailure(failure, "Not saved yet, and kept in memory meanwhile.");
      return failure;
    }
  }

  #retryLater(): void {
    if (!this.#store.isUnsaved || this.#retry) return;
    const delay = backoffMs(this.#retries++, FIRST_RETRY_MS, MAX_RETRY_MS);
    this.#retry = setTimeout(() => this.saveAgain(), delay).unref();
    // That timer keeps no process alive (rule 10), so one that is about to end tries once more.
    if (this.#hasTriedAtExit) return;
    this.#cancelTryAtExit = beforeExit(() => {
      this.#hasTriedAtExit = true;
      this.saveAgain();
    });
  }
}
