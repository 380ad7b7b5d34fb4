// When to use, renew, replace or drop tokens. The rules are those of docs/guarantees.md.
import { hasCode, isOutage, isOwn, OAuth2Error } from "../errors.js";
import { throwIfAborted } from "../async/abort.js";
import { WallClockTimer } from "../async/wall-clock-timer.js";
import { SingleFlight } from "../async/single-flight.js";
import type { OnDropped } from "./records/session-writer.js";
import type { Dependencies } from "./dependencies.js";
import { loginRequired, Renewal } from "./renewal.js";
import type { Session } from "./records/session.js";
import { signedOutError } from "./records/session-store.js";
import { CoolDown } from "./throttles.js";
import type { GrantRequest } from "./issuing/token-issuer.js";

interface SignInRequest extends Partial<GrantRequest> {
  /** Whether the program asked for it in so many words, and so may ask a person again at once. */
  readonly explicit?: boolean;
}

/** Joins all callers onto one renewal or one sign-in. */
export class Lifecycle {
  readonly #dependencies: Dependencies;
  readonly #renewal: Renewal;
  readonly #renewing = new SingleFlight<Session>();
  readonly #forcedRenewing = new SingleFlight<Session>();
  readonly #signingIn = new SingleFlight<Session>();
  readonly #signInCoolDown = new CoolDown();
  readonly #renewalTimer = new WallClockTimer(() => this.#renewInBackground());
  #untilCancelled = new AbortController();

  constructor(dependencies: Dependencies) {
    this.#dependencies = dependencies;
    this.#renewal = new Renewal(dependencies);
  }

  /** The session to use now, if there is one. Rule 7: the wall clock is read at each use. */
  current(): Session | undefined {
    const { store, freshness } = this.#dependencies;
    const { session } = store;
    const state = session && freshness.of(session);
    if (!session || state === "unusable") return undefined;

    this.#noteUse(session);
    if (state === "fresh" || this.#renewal.isBackingOff) return session;
    // Rule 8: no request waits for a renewal that can be done in the background.
    if (!freshness.renewsInBackground(session)) return undefined;
    this.#renewInBackground();
    return session;
  }

  /** A valid session, else a renewed one, else one from a sign-in. */
  async acquire(request: SignInRequest): Promise<Session> {
    const { store, writer, freshness } = this.#dependencies;
    throwIfAborted(request.signal);
    writer.saveAgain();
    const current = this.current();
    if (current) return current;

    const untilCancelled = this.#untilCancelled.signal;
    const session = await this.#renew(request).catch((error: unknown) => {
      if (!isOwn(error, "login_required") || request.interactive === false) throw error;
      throwIfAborted(untilCancelled);
      return this.signIn(request, () => true);
    });
    // A session is in use before its renewal has unlocked, and may be replaced or dropped by then.
    if (!store.session) throw signedOutError();
    const isOutdated = store.session.id !== session.id || freshness.isRefused(session);
    return isOutdated ? this.acquire(request) : this.#noteUse(session);
  }

  /** Renews now, however fresh the session is. */
  async refresh(signal?: AbortSignal): Promise<Session> {
    try {
      return await this.#forcedRenewing.join(
        (shared) => this.#renewal.run({ signal: shared, force: true }),
        signal,
      );
    } catch (error) {
      // With no sign-in to fall back on, the server's refusal says more.
      const { cause } = error as OAuth2Error;
      throw isOwn(error, "login_required") && cause instanceof OAuth2Error ? cause : error;
    } finally {
      this.#scheduleRenewal();
    }
  }

  /** Runs the grant, unless the store has a valid session that `isSufficient`. */
  async signIn(
    request: SignInRequest,
    isSufficient: (session: Session) => boolean,
  ): Promise<Session> {
    const { store, freshness } = this.#dependencies;
    if (request.interactive === false && !freshness.canRenew(undefined)) throw loginRequired();
    const session = await this.#signingIn.join(async (signal) => {
      await store.load();
      const stored = store.session;
      return freshness.isValid(stored) && isSufficient(stored)
        ? stored
        : this.#runGrant(request, signal);
    }, request.signal);
    return this.#noteUse(session);
  }

  /** Ends the sign-in under way, and any that a waiting caller is about to start. */
  cancelSignIn(error: OAuth2Error): void {
    if (this.#signingIn.isRunning) this.#signInFailed(error);
    this.#signingIn.cancel(error);
    this.#untilCancelled.abort(error);
    this.#untilCancelled = new AbortController();
  }

  /** The session as the store has it, with no call to the server. */
  async read(): Promise<Session | undefined> {
    const { store, writer } = this.#dependencies;
    writer.saveAgain();
    await store.load().catch((error: unknown) => {
      if (!store.session || !hasCode(error, "storage_unavailable")) throw error;
    });
    this.#scheduleRenewal();
    return store.session;
  }

  /** Takes in a session from elsewhere. */
  async adopt(session: Session): Promise<void> {
    const { store, writer } = this.#dependencies;
    const { signal } = store.epoch;
    const failure = await writer.change((save) =>
      save({ ...session, lineage: store.sourceSignIns }, { ...store.epoch, signal }),
    );
    this.#renewal.coolDown.reset();
    this.#scheduleRenewal();
    if (failure) throw failure;
  }

  /** Rule 5: signs out now. A refresh in flight will see that, and drop its result. */
  async forget(onDropped?: OnDropped): Promise<void> {
    const cleared = this.#dependencies.writer.clear(onDropped);
    const error = signedOutError();
    for (const work of [this.#renewing, this.#forcedRenewing, this.#signingIn]) work.cancel(error);
    this.cancelSignIn(error);
    this.#renewal.coolDown.reset();
    this.#signInCoolDown.reset();
    await cleared;
    this.#dependencies.reporter.events.emit("signedOut", undefined);
  }

  #renew({ signal, parameters }: SignInRequest = {}): Promise<Session> {
    const { store, freshness } = this.#dependencies;
    return this.#renewing.join(async (shared) => {
      try {
        return await this.#renewal.run({ signal: shared, parameters });
      } catch (error) {
        // Rule 7: if an early refresh fails, the still-valid token is used.
        if (freshness.isValid(store.session)) return store.session;
        throw error;
      } finally {
        this.#scheduleRenewal();
      }
    }, signal);
  }

  /** Rule 1: the lock does not span a person's sign-in, only its saving. */
  async #runGrant(request: SignInRequest, signal: AbortSignal): Promise<Session> {
    const { store, writer, tokenIssuer, reporter } = this.#dependencies;
    const remembered = this.#signInCoolDown.error;
    const isServerDown = isOutage(remembered) && !hasCode(remembered, "timeout");
    if (remembered && (isServerDown || !request.explicit)) throw remembered;

    const { epoch } = store;
    const session = await tokenIssuer
      .grant({ ...request, interactive: request.interactive ?? true, signal })
      .catch((error: unknown) => {
        if (!signal.aborted) this.#signInFailed(error as OAuth2Error);
        throw error;
      });
    await writer.change((save) => save(session, epoch), { mayRunUnlocked: () => true });
    this.#signInCoolDown.reset();
    this.#renewal.coolDown.reset();
    reporter.issued("authorized", session.tokens);
    return session;
  }

  #signInFailed(error: OAuth2Error): void {
    this.#signInCoolDown.fail(error);
    this.#dependencies.reporter.failed(error);
  }

  #noteUse(session: Session): Session {
    if (this.#dependencies.freshness.noteUse(session)) this.#scheduleRenewal();
    return session;
  }

  #renewInBackground(): void {
    const { store, freshness } = this.#dependencies;
    if (this.#renewing.isRunning || freshness.backgroundTime(store.session) === Infinity) return;
    // Rule 10: a failure has been reported, and the cool-down remembers it for callers.
    this.#renew().catch(() => undefined);
  }

  #scheduleRenewal(): void {
    const { store, freshness } = this.#dependencies;
    const due = Math.max(freshness.backgroundTime(store.session), this.#renewal.coolDown.until);
    // A time that is past means that a renewal changed nothing, so it must not be repeated at once.
    this.#renewalTimer.set(due > Date.now() ? due : Date.now() + 1000);
  }
}
