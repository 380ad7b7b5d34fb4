import { OAuth2Error } from "../errors.js";
import { DpopSigner, type Nonces } from "../protocol/dpop.js";
import type { AuthorizationServer } from "../protocol/server.js";
import type { Transport } from "../protocol/http/transport.js";
import type {
  AcquireOptions,
  Credential,
  CredentialSource,
  StepUpDemand,
} from "./credential-source.js";
import { subjectOf } from "../tokens.js";
import type { Lifecycle } from "./lifecycle.js";
import type { Dependencies } from "./dependencies.js";
import type { Session } from "./records/session.js";
import { signedOutError, type Epoch } from "./records/session-store.js";
import { RateLimit } from "./throttles.js";

interface SessionCredential extends Credential {
  readonly session: Session;
  readonly epoch: Epoch;
}

/** The lifecycle as those who sign requests see it, and what their 401s do to it (rule 6). */
export class Credentials implements CredentialSource {
  readonly fetch: Transport;
  readonly ownCalls: CredentialSource["ownCalls"];
  readonly identity = {};
  readonly warn: (message: string) => void;
  readonly #lifecycle: Lifecycle;
  readonly #dependencies: Dependencies;
  readonly #clockSkewMs: number | undefined;
  readonly #budget = new RateLimit(5);
  /** An API that refuses a token fresh from a sign-in would refuse the next one too. */
  readonly #signInBudget = new RateLimit(1);
  readonly #readBudget = new RateLimit(1, 1000);
  readonly #nonces: Nonces = new Map();
  /** Charged only if this client gets the new token itself, rather than from the store. */
  #owed: RateLimit | undefined;
  #latest: SessionCredential | undefined;
  /** A refused credential that no sign-in replaced. One endpoint's 401 must not stop the others. */
  #irreplaceable: SessionCredential | undefined;

  constructor(lifecycle: Lifecycle, dependencies: Dependencies, server: AuthorizationServer) {
    this.fetch = server.http.transport;
    this.ownCalls = server.http.inFlight;
    this.warn = dependencies.reporter.warn;
    this.#lifecycle = lifecycle;
    this.#dependencies = dependencies;
    this.#clockSkewMs = server.settings.clockSkewMs;
    for (const event of ["refreshed", "authorized"] as const) {
      dependencies.reporter.events.on(event, () => {
        this.#owed?.spend();
        this.#owed = undefined;
      });
    }
  }

  current(): SessionCredential | undefined {
    const session = this.#lifecycle.current();
    if (session) return this.of(session);

    const kept = this.#irreplaceable;
    const isStored = kept && kept.session.id === this.#dependencies.store.session?.id;
    return isStored && Date.now() < (kept.session.tokens.expiresAt ?? Infinity) ? kept : undefined;
  }

  async acquire(options: AcquireOptions): Promise<SessionCredential> {
    try {
      const session = await this.#lifecycle.acquire(options);
      if (!this.#dependencies.freshness.isRefused(session)) this.#owed = undefined;
      return this.of(session);
    } catch (error) {
      const { store, freshness } = this.#dependencies;
      const { session } = store;
      if (session && freshness.isRefused(session) && !freshness.canRenew(session)) {
        this.#irreplaceable = this.of(session);
      }
      throw error;
    }
  }

  refuse({ session, epoch }: SessionCredential): boolean {
    const { store, freshness } = this.#dependencies;
    // Rule 5: after a sign-out that we know of, an older request must not start a sign-in.
    if (store.isOver(epoch)) return false;
    // Rule 6: a token that has been replaced, or is being, needs no refresh.
    if (session.id !== store.session?.id) return true;
    const budget = freshness.canRenew(store.session) ? this.#budget : this.#signInBudget;
    if (!freshness.isRefused(session) && !budget.hasRoom) {
      this.#lookForReplacement();
      return false;
    }
    this.#owed = budget;
    freshness.refuse(session);
    this.#irreplaceable = undefined;
    return true;
  }

  async stepUp(
    { session, epoch }: SessionCredential,
    { scopes = [], acrValues, maxAge }: StepUpDemand,
    options: AcquireOptions,
  ): Promise<SessionCredential> {
    if (this.#dependencies.store.isOver(epoch)) throw signedOutError();
    const request = {
      ...options,
      scopes: [...session.tokens.scopes, ...scopes],
      parameters: { acr_values: acrValues, max_age: maxAge },
    };
    // A mere refresh since then has not met the demand.
    const isSufficient = (stored: Session): boolean => stored.grantId !== session.grantId;
    return this.of(await this.#lifecycle.signIn(request, isSufficient));
  }

  /** Makes a call with the token, and once more with a new one if it is answered with a 401. */
  async withRetry<T>(
    options: AcquireOptions,
    call: (credential: SessionCredential) => Promise<T>,
  ): Promise<T> {
    const credential = await this.acquire(options);
    try {
      return await call(credential);
    } catch (error) {
      const isRefusal = error instanceof OAuth2Error && error.status === 401;
      if (!isRefusal || !this.refuse(credential)) throw error;
      return call(await this.acquire(options));
    }
  }

  of(session: Session): SessionCredential {
    const latest = this.#latest;
    if (latest?.session.id === session.id && !this.#dependencies.store.isOver(latest.epoch))
      return latest;

    const { accessToken, tokenType } = session.tokens;
    const key = tokenType === "DPoP" ? session.dpopKey : undefined;
    const dpopSigner = key && new DpopSigner(key, this.#nonces, this.#clockSkewMs);
    return (this.#latest = {
      session,
      epoch: this.#dependencies.store.epoch,
      subject: subjectOf(session.tokens),
      accessToken,
      tokenType,
      authorization: `${tokenType} ${accessToken}`,
      dpop: dpopSigner && {
        prove: (method, url) => dpopSigner.prove(method, url, accessToken),
        rememberNonce: (url, nonce) => dpopSigner.rememberNonce(url, nonce),
      },
    });
  }

  /** Another process may have replaced the token, which costs the server nothing to learn. */
  #lookForReplacement(): void {
    if (!this.#readBudget.hasRoom) return;
    this.#readBudget.spend();
    this.#lifecycle.read().catch(() => undefined);
  }
}
