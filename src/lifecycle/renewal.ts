// Spending a refresh token. The rules are those of docs/guarantees.md.
import { hasCode, isOwn, OAuth2Error } from "../errors.js";
import type { RequestParameters } from "../protocol/metadata/endpoints.js";
import { onAbort, throwIfAborted } from "../async/abort.js";
import type { Save } from "./records/session-writer.js";
import type { Dependencies } from "./dependencies.js";
import { withRefreshToken, type Session } from "./records/session.js";
import { signedOutError, type Epoch } from "./records/session-store.js";
import { CoolDown } from "./throttles.js";

/** How long a token that is still valid waits for another's lock, and how long it then goes on. */
const SHORT_LOCK_WAIT_MS = 2000;
const BACK_OFF_MS = 10_000;

export interface RenewalRequest {
  readonly signal: AbortSignal;
  /** The session that is stored now will not do, however fresh it is. */
  readonly force?: boolean;
  /** For a grant that needs nobody, if it has to run. */
  readonly parameters?: RequestParameters;
}

/** Gets a fresh session with nobody's help, or throws `login_required`. */
export class Renewal {
  readonly coolDown = new CoolDown();
  readonly #dependencies: Dependencies;
  #gaveUpAt = -Infinity;

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
  }

  /** Whether an early renewal has just come to nothing, and is not worth waiting for again yet. */
  get isBackingOff(): boolean {
    return this.coolDown.error !== undefined || Math.abs(Date.now() - this.#gaveUpAt) < BACK_OFF_MS;
  }

  async run(request: RenewalRequest): Promise<Session> {
    const { store, reporter } = this.#dependencies;
    try {
      const session = await this.#renewIfNeeded(request);
      this.coolDown.reset();
      this.#gaveUpAt = -Infinity;
      return session;
    } catch (error) {
      if (error === request.signal.reason || isOwn(error, "login_required", "cancelled"))
        throw error;
      // With no session, a store that fails holds up nothing, and may be mended at any moment.
      const isNews =
        (!store.session && isStoreFailure(error)) || this.coolDown.fail(error as OAuth2Error);
      if (isNews) reporter.failed(error as OAuth2Error);
      throw error;
    }
  }

  /** Rule 1: lock, read the store again, refresh only if still needed, write, unlock. */
  async #renewIfNeeded(request: RenewalRequest): Promise<Session> {
    const { store, writer, freshness } = this.#dependencies;
    const mayRunUnlocked = (error: unknown): boolean => this.#mayRunUnlocked(error);

    // While the server cools down, another process may yet have stored new tokens.
    if (store.session && isStoreFailure(this.coolDown.error)) this.coolDown.throwIfActive();
    await store.load().catch((error: unknown) => {
      if (!mayRunUnlocked(error)) throw error;
    });
    const unwantedId = request.force ? store.session?.id : undefined;
    const ready = ({ session } = store): Session | undefined =>
      session && session.id !== unwantedId && freshness.of(session) === "fresh"
        ? session
        : undefined;

    const found = ready();
    if (found) return found;
    if (!freshness.canRenew(store.session)) throw loginRequired();
    this.coolDown.throwIfActive();
    return this.#withShortLockWait(request, (signal) =>
      writer.change(async (save) => ready() ?? this.#replace(save, request), {
        signal,
        mayRunUnlocked,
      }),
    );
  }

  /** The exception to rule 1: with the store out of reach, spend only what nobody else can have. */
  #mayRunUnlocked(error: unknown): boolean {
    const { store, freshness } = this.#dependencies;
    const canRenew = store.session !== undefined && freshness.canRenew(store.session);
    return hasCode(error, "storage_unavailable") && canRenew && !store.mayShareRefreshToken;
  }

  /** Rule 7: a token that is still valid does not wait long for the lock. */
  async #withShortLockWait<T>(
    { signal, force }: RenewalRequest,
    work: (wait: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const { store, freshness } = this.#dependencies;
    const wait = new AbortController();
    const unsubscribe = onAbort(signal, (error) => wait.abort(error));
    const gaveUp = new OAuth2Error("cancelled", "Another process is renewing the tokens.");
    const timer = setTimeout(() => {
      if (!force && freshness.isValid(store.session)) wait.abort(gaveUp);
    }, SHORT_LOCK_WAIT_MS).unref();
    try {
      return await work(wait.signal);
    } catch (error) {
      if (error === gaveUp) this.#gaveUpAt = Date.now();
      throw error;
    } finally {
      clearTimeout(timer);
      unsubscribe();
    }
  }

  /** Under the lock: spends the refresh token, or else runs a grant that needs nobody. */
  async #replace(save: Save, request: RenewalRequest, refusal?: OAuth2Error): Promise<Session> {
    const { store, tokenIssuer, freshness, reporter } = this.#dependencies;
    const { session: old, epoch } = store;
    if (!freshness.canRenew(old)) throw loginRequired(refusal);
    throwIfAborted(request.signal);
    this.coolDown.throwIfActive();

    let renewed: Session;
    try {
      // Rule 2: the callers' signal goes no further, and a new refresh token is saved first of all.
      renewed = old?.tokens.refreshToken
        ? await tokenIssuer.refresh(old, (interim) => save(interim, epoch))
        : await tokenIssuer.grant({
            parameters: request.parameters,
            interactive: false,
            signal: epoch.signal,
          });
    } catch (error) {
      // Rule 3: a refresh token is dropped only when the server says that it is dead.
      if (!old?.tokens.refreshToken || !tokenIssuer.isDeadToken(error, old)) throw error;
      reporter.failed(error);
      return (await this.#drop(old, save, epoch)) ?? this.#replace(save, request, error);
    }
    await save(renewed, epoch);
    reporter.issued(old ? "refreshed" : "authorized", renewed.tokens);
    return renewed;
  }

  /** Rule 3: only if the store still holds that one. Returns a valid session that replaced it. */
  async #drop(dead: Session, save: Save, epoch: Epoch): Promise<Session | undefined> {
    const { store, freshness } = this.#dependencies;
    await store.load().catch((error: unknown) => {
      if (!store.isUnsaved) throw error;
    });
    if (store.isOver(epoch)) throw signedOutError();

    const stored = store.session;
    if (stored?.tokens.refreshToken !== dead.tokens.refreshToken) {
      return stored?.id !== dead.id && freshness.isValid(stored) ? stored : undefined;
    }
    await save(freshness.isValid(stored) ? withRefreshToken(stored, undefined) : undefined, epoch);
    return undefined;
  }
}

export function loginRequired(cause?: OAuth2Error): OAuth2Error {
  const message = "Somebody has to sign in. Call authorize() where a person can be asked.";
  return new OAuth2Error("login_required", message, { cause });
}

function isStoreFailure(error: unknown): boolean {
  return hasCode(error, "storage_unavailable", "storage_corrupt");
}
