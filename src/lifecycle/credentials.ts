import { OAuth2Error } from "../errors.js";
import { DpopSigner, type Nonces } from "../protocol/dpop.js";
import type { Transport } from "../protocol/http/transport.js";
import type { AuthorizationServer } from "../protocol/server.js";
import { subjectOf } from "../tokens.js";
import type { ApiAccess } from "./api-access.js";
import type {
  AcquireOptions,
  Credential,
  CredentialSource,
  StepUpDemand,
} from "./credential-source.js";
import type { Dependencies } from "./dependencies.js";
import type { Lifecycle } from "./lifecycle.js";
import { signedOutError, type Epoch } from "./records/epochs.js";
import type { Session } from "./records/session.js";
import { RateLimit } from "./throttles.js";

interface SessionCredential extends Credential {
  readonly session: Session;
  readonly epoch: Epoch;
}

/** What all views of one account and one API share, so that a new view gets no new limits. */
class SharedState {
  readonly refreshes = new RateLimit(5);
  /** An API that refuses a token fresh from a sign-in would refuse the next one too. */
  readonly signIns = new RateLimit(1);
  readonly reads = new RateLimit(1, 1000);
  readonly nonces: Nonces = new Map();
  latest: SessionCredential | undefined;
}

const stateByAccess = new WeakMap<ApiAccess, SharedState>();

/** The lifecycle as those who sign requests see it, and what their 401s do to it (rule 6). */
export class Credentials implements CredentialSource {
  readonly identity: SharedState;
  readonly fetch: Transport;
  readonly ownCalls: CredentialSource["ownCalls"];
  readonly warn: (message: string) => void;
  readonly #lifecycle: Lifecycle;
  readonly #dependencies: Dependencies;

  constructor(lifecycle: Lifecycle, dependencies: Dependencies, server: AuthorizationServer) {
    this.identity = stateByAccess.get(dependencies.access) ?? new SharedState();
    stateByAccess.set(dependencies.access, this.identity);
    this.fetch = server.http.transport;
    this.ownCalls = server.http.inFlight;
    this.warn = dependencies.reporter.warn;
    this.#lifecycle = lifecycle;
    this.#dependencies = dependencies;
  }

  current(): SessionCredential | undefined {
    const session = this.#lifecycle.current(true);
    return session && this.of(session);
  }

  async acquire(options: AcquireOptions): Promise<SessionCredential> {
    const { access } = this.#dependencies;
    const session = await this.#lifecycle.acquire(options);
    // A token that came from the store counts against no limit.
    if (!access.freshness.isRefused(session)) access.onIssued = undefined;
    return this.of(session);
  }

  refuse({ session, epoch }: SessionCredential): boolean {
    const { signIn, access } = this.#dependencies;
    const { freshness } = access;
    // Rule 5: after a sign-out that we know of, an older request must not start a sign-in.
    if (signIn.store.epochs.isOver(epoch)) return false;
    // Rule 6: a token that has been replaced, or is being, needs no refresh.
    if (session.id !== access.session?.id) return true;
    const { refreshes, signIns } = this.identity;
    const limit = freshness.canRenew(access.session) ? refreshes : signIns;
    if (!freshness.isRefused(session) && !limit.hasRoom) {
      this.#lookForReplacement();
      return false;
    }
    access.onIssued = () => {
      limit.spend();
      access.onIssued = undefined;
    };
    freshness.refuse(session);
    return true;
  }

  async stepUp(
    { session, epoch }: SessionCredential,
    { scopes = [], acrValues, maxAge }: StepUpDemand,
    options: AcquireOptions,
  ): Promise<SessionCredential> {
    if (this.#dependencies.signIn.store.epochs.isOver(epoch)) throw signedOutError();
    const request = {
      ...options,
      extending: session,
      scopes: [...session.tokens.scopes, ...scopes],
      parameters: { acr_values: acrValues, max_age: maxAge },
    };
    // A mere refresh since then has not met the demand, nor has a sign-in for another API.
    const isSufficient = ({ id, grantId }: Session): boolean =>
      id !== session.id && grantId !== session.grantId;
    return this.of(await this.#lifecycle.signIn(request, isSufficient));
  }

  /** Makes a call with the token, and once more with a new one if it is answered with a 401 or 403. */
  async withRetry<T>(
    options: AcquireOptions,
    call: (credential: SessionCredential) => Promise<T>,
  ): Promise<T> {
    const credential = await this.acquire(options);
    try {
      return await call(credential);
    } catch (error) {
      if (!refusesToken(error) || !this.refuse(credential)) throw error;
      return call(await this.acquire(options));
    }
  }

  of(session: Session): SessionCredential {
    const { settings, signIn } = this.#dependencies;
    const { latest, nonces } = this.identity;
    const { epochs } = signIn.store;
    if (latest?.session.id === session.id && !epochs.isOver(latest.epoch)) return latest;

    const { accessToken, tokenType } = session.tokens;
    const key = tokenType === "DPoP" ? session.dpopKey : undefined;
    const signer = key && new DpopSigner(key, nonces, settings.clockSkewMs);
    return (this.identity.latest = {
      session,
      epoch: epochs.current,
      subject: subjectOf(session.tokens),
      accessToken,
      tokenType,
      authorization: `${tokenType} ${accessToken}`,
      dpop: signer && {
        prove: (method, url) => signer.prove(method, url, accessToken),
        rememberNonce: (url, nonce) => signer.rememberNonce(url, nonce),
      },
    });
  }

  /** Another process may have replaced the token, which costs the server nothing to learn. */
  #lookForReplacement(): void {
    const { reads } = this.identity;
    if (!reads.hasRoom) return;
    reads.spend();
    this.#lifecycle.read().catch(() => undefined);
  }
}

/** Some servers answer an expired token with 403. A new token would not have more scope. */
function refusesToken(error: unknown): boolean {
  if (!(error instanceof OAuth2Error) || error.code === "insufficient_scope") return false;
  return error.status === 401 || error.status === 403;
}
