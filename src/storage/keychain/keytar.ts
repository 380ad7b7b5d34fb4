import { OAuth2Error } from "../../errors.js";
import { abortable, withDeadline } from "../../async/abort.js";
import { KeyedMutex } from "../../async/mutex.js";
import { reasonOf, unavailable } from "../failures.js";
import { importInstalled } from "../import-installed.js";

/** The three methods of keytar, through which any secret store can stand in for the keychain. */
export interface Keytar {
  /** The secret, or `null` if there is none or the keychain is locked. */
  getPassword(service: string, account: string): Promise<string | null | undefined>;
  /** Saves a secret. */
  setPassword(service: string, account: string, password: string): Promise<unknown>;
  /** Removes a secret. */
  deletePassword(service: string, account: string): Promise<unknown>;
}

/** There is no keychain to talk to, as opposed to one that is locked or slow. */
export class NoKeychainError extends OAuth2Error {
  constructor(cause: unknown) {
    super(
      "storage_unavailable",
      `No keychain is available (${reasonOf(cause)}). It takes the package @github/keytar and, ` +
        "on Linux, libsecret and a D-Bus session with a keyring. Run from a desktop session, " +
        "or use FileStorage.",
      { cause },
    );
  }
}

/**
 * A native call cannot be cancelled, and holds one of libuv's four threads until it returns. So
 * each backend gets one call at a time, and none while this many are overdue.
 */
const MAX_OVERDUE_CALLS = 2;
const traffic = new WeakMap<Keytar, { turns: KeyedMutex; running: number }>();

/** One service's entries in the keychain, with a deadline and a typed error for every call. */
export class Keychain {
  readonly #service: string;
  readonly #timeoutMs: number;
  #keytar: Keytar | undefined;

  constructor(service: string, timeoutMs: number, keytar: Keytar | undefined) {
    this.#service = service;
    this.#timeoutMs = timeoutMs;
    this.#keytar = keytar;
  }

  async read(account: string): Promise<string | undefined> {
    const secret = await this.#call(
      (keytar) => keytar.getPassword(this.#service, account),
      // A locked keyring reads as empty, so a read that fails found none. macOS always has one.
      (reason) => process.platform !== "darwin" && !/\block|dismiss|cancel/i.test(reason),
    );
    return secret ?? undefined;
  }

  async write(account: string, secret: string): Promise<void> {
    await this.#call(
      (keytar) => keytar.setPassword(this.#service, account, secret),
      // The service runs, but no keyring was ever made: a server that nobody has sat at.
      (reason) => reason.includes("/org/freedesktop/secrets/") && !/\block/i.test(reason),
    );
  }

  /** Tidies up, if it can. */
  async discard(account: string): Promise<void> {
    await this.#call((keytar) => keytar.deletePassword(this.#service, account)).catch(() => false);
  }

  /** Runs work with a signal that is aborted when the keychain's time is up. */
  inTime<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return withDeadline({ ms: this.#timeoutMs, timedOut: () => this.#timedOut() }, work);
  }

  #timedOut(): OAuth2Error {
    return unavailable(
      `The keychain did not answer within ${this.#timeoutMs} ms. It may be locked and waiting ` +
        'for a password: unlock it, or raise "timeoutMs".',
    );
  }

  async #call<T>(
    call: (keytar: Keytar) => Promise<T>,
    meansAbsent?: (reason: string) => boolean,
  ): Promise<T> {
    const keytar = (this.#keytar ??= await loadKeytar());
    const state = traffic.get(keytar) ?? { turns: new KeyedMutex(), running: 0 };
    traffic.set(keytar, state);

    const attempt = async (): Promise<T> => {
      if (state.running >= MAX_OVERDUE_CALLS) throw this.#timedOut();
      state.running++;
      try {
        return await call(keytar);
      } catch (error) {
        if (error instanceof OAuth2Error) throw error;
        const reason = reasonOf(error);
        if (meansAbsent?.(reason)) throw new NoKeychainError(error);
        const message = `The keychain is locked or refused access (${reason}). Unlock it.`;
        throw unavailable(message, error);
      } finally {
        state.running--;
      }
    };
    return this.inTime((signal) => state.turns.run("", () => abortable(attempt(), signal), signal));
  }
}

async function loadKeytar(): Promise<Keytar> {
  try {
    return await importInstalled<Keytar>("@github/keytar");
  } catch (error) {
    throw new NoKeychainError(error);
  }
}
