import { OAuth2Error } from "../../errors.js";
import type { TokenStorage } from "../../storage/storage.js";
import { isHeaderSafe, sealTokens } from "../../tokens.js";
import { KeyedMutex } from "../../async/mutex.js";
import { isRecord } from "../../settings/rules.js";
import type { HeldLock } from "./held-lock.js";
import type { SourceClients } from "./source-clients.js";
import { StoredRecord, type RecordKind } from "./stored-record.js";
import { withRefreshToken, type Session } from "./session.js";
import { Superseded } from "./superseded.js";

/**
 * Rule 5. The time between two sign-outs. Signing out stores a new epoch id beside the tokens, with
 * no lock. Tokens and work from an earlier epoch then count for nothing, in any process.
 */
export interface Epoch {
  readonly id: string | undefined;
  readonly signOuts: number;
  /** Aborted by a sign-out through this client, which needs no reading to be noticed. */
  readonly signal: AbortSignal;
}

/** Format 1 calls the epoch id `mark`. */
type SessionRecord = Session & { readonly mark?: string };

const TOKENS: RecordKind = {
  name: "tokens",
  secret: true,
  wayOut: "forgetTokens()",
  isValid: ({ id, issuedAt, tokens }) =>
    typeof id === "string" &&
    typeof issuedAt === "number" &&
    isRecord(tokens) &&
    isHeaderSafe(tokens.accessToken) &&
    (tokens.tokenType === "Bearer" || tokens.tokenType === "DPoP") &&
    ["string", "undefined"].includes(typeof tokens.refreshToken) &&
    ["number", "undefined"].includes(typeof tokens.expiresAt) &&
    Array.isArray(tokens.scopes) &&
    isRecord(tokens.extra),
};

const SIGN_OUT: RecordKind = {
  name: "signout",
  secret: false,
  wayOut: "forgetTokens()",
  isValid: ({ mark }) => typeof mark === "string",
};

export function signedOutError(): OAuth2Error {
  return new OAuth2Error("cancelled", "The user was signed out meanwhile.");
}

/** One session, in memory and in the store, and which of the two is to be believed. */
export class SessionStore {
  readonly #tokens: StoredRecord<SessionRecord>;
  readonly #signOut: StoredRecord<{ mark: string }>;
  readonly #sources: SourceClients;
  /** Keeps this client's reads and writes in order, so that a slow read cannot undo a write. */
  readonly #order = new KeyedMutex();
  #session: Session | undefined;
  /** What the store held when it was last read or written. */
  #stored: Session | undefined;
  #epochId: string | undefined;
  #untilSignOut = new AbortController();
  /** The refresh token of a write that failed since then, and may have landed all the same. */
  #offered: string | undefined;
  #unsaved: Superseded | undefined;

  constructor(
    storage: TokenStorage,
    identity: unknown,
    sources: SourceClients,
    lockTimeoutMs: number | undefined,
  ) {
    this.#tokens = new StoredRecord(storage, TOKENS, identity, lockTimeoutMs);
    this.#sources = sources;
    this.#signOut = new StoredRecord(storage, SIGN_OUT, identity);
  }

  get session(): Session | undefined {
    return this.#session?.lineage === this.sourceSignIns ? this.#session : undefined;
  }

  /** What a session must descend from in order to count, as of the last `load`. */
  get sourceSignIns(): string | undefined {
    return this.#sources.current;
  }

  get isUnsaved(): boolean {
    return this.#unsaved !== undefined;
  }

  /** Whether the store still has the refresh token that was spent on the unsaved session. */
  get showsSpentToken(): boolean {
    return this.#unsaved?.hasSpent(this.#stored?.tokens.refreshToken) ?? false;
  }

  /** Whether another process may have read the session's refresh token. */
  get mayShareRefreshToken(): boolean {
    const token = this.#session?.tokens.refreshToken;
    return (
      token !== undefined && [this.#stored?.tokens.refreshToken, this.#offered].includes(token)
    );
  }

  /** The epoch as of the last `load`. */
  get epoch(): Epoch {
    return { id: this.#epochId, signOuts: 0, signal: this.#untilSignOut.signal };
  }

  isOver({ id, signal }: Epoch): boolean {
    return signal.aborted || !this.#isCurrent(id);
  }

  lock(signal: AbortSignal | undefined): Promise<HeldLock> {
    return this.#tokens.hold(signal);
  }

  /** Brings memory up to date with the store. */
  load(): Promise<void> {
    const { signal } = this.#untilSignOut;
    return this.#order.run("", async () => {
      await this.#sources.load();
      const record = await this.#tokens.read();
      await this.#readEpoch();
      if (signal.aborted) return;

      const stored = record && this.#isCurrent(record.mark) ? toSession(record) : undefined;
      this.#stored = stored;
      this.#offered = undefined;
      if (this.#unsaved?.outranks(stored)) return;
      this.#unsaved = undefined;
      this.#session = stored ?? whatOutlivesItsRecord(this.#session);
    });
  }

  /** Holds a session in memory, until `save` gets it into the store. */
  keepUnsaved(session: Session | undefined): void {
    (this.#unsaved ??= new Superseded()).note(this.#session, session);
    this.#session = session;
  }

  /** Stores a session, or none. Call it under the lock. Rule 5: throws if the epoch is over. */
  save(session: Session | undefined, epoch: Epoch): Promise<void> {
    return this.#order.run("", async () => {
      await this.#readEpoch();
      if (this.isOver(epoch)) throw signedOutError();
      this.#offered = session?.tokens.refreshToken;
      await (session ? this.#tokens.write({ ...session, mark: epoch.id }) : this.#tokens.remove());

      await this.#readEpoch().catch(() => undefined);
      if (this.isOver(epoch)) {
        // The record is void as it is, but its tokens should not lie about.
        await this.#tokens.remove().catch(() => undefined);
        throw signedOutError();
      }
      this.#session = this.#stored = session;
      this.#unsaved = undefined;
    });
  }

  /** Signs this client out now, before the store is told. */
  endEpoch(): void {
    this.#untilSignOut.abort(signedOutError());
    this.#untilSignOut = new AbortController();
    this.#forget();
  }

  /**
   * Rule 5: signs every process out, whoever holds the lock, and shows `onFound` the stored session. If the
   * tokens are gone but no epoch id could be written, as on a full disk, it returns that failure.
   */
  clear(
    onFound?: (stored: Session | OAuth2Error | undefined) => void,
  ): Promise<OAuth2Error | undefined> {
    return this.#order.run("", async () => {
      this.#forget();
      onFound?.(
        await this.#tokens.read().then(
          (record) => record && toSession(record),
          (error: unknown) => error as OAuth2Error,
        ),
      );
      const failure = await this.#startEpoch();
      await this.#tokens.remove();
      if (!failure) return undefined;

      // Removing the tokens may have made room. An epoch id that cannot be read would block sign-ins.
      await this.#signOut.read().catch(() => this.#signOut.remove());
      return this.#startEpoch();
    });
  }

  /** A store with no epoch id has seen no sign-out, or has lost everything. */
  #isCurrent(epochId: string | undefined): boolean {
    return this.#epochId === undefined || this.#epochId === epochId;
  }

  async #readEpoch(): Promise<void> {
    const before = this.#epochId;
    this.#epochId = (await this.#signOut.read())?.mark;
    if (!this.#isCurrent(before)) this.#forget();
  }

  async #startEpoch(): Promise<OAuth2Error | undefined> {
    const id = crypto.randomUUID();
    try {
      await this.#signOut.write({ mark: id });
      this.#epochId = id;
      return undefined;
    } catch (error) {
      return error as OAuth2Error;
    }
  }

  #forget(): void {
    this.#session = undefined;
    this.#unsaved = undefined;
  }
}

/**
 * When a store loses a record, as Redis may in a restart, the access token is still good. The
 * refresh token is not ours to spend, since another process may have spent it.
 */
function whatOutlivesItsRecord(session: Session | undefined): Session | undefined {
  if (!session || (session.tokens.expiresAt ?? Infinity) <= Date.now()) return undefined;
  return withRefreshToken(session, undefined);
}

function toSession(record: SessionRecord): Session {
  return { ...record, tokens: sealTokens(record.tokens) };
}
