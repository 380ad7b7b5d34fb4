import type { GrantKind } from "../settings/grant-kind.js";
import type { OAuth2Settings } from "../settings/settings.js";
import type { Session } from "./records/session.js";

const MAX_MARGIN_MS = 60_000;

/** Judges a session, at each use, by the wall clock and by what APIs have said of it. */
export class Freshness {
  readonly #needsPerson: boolean;
  readonly #repeatable: boolean;
  readonly #assumeUnexpired: boolean;
  readonly #backgroundRefresh: boolean;
  #refusedId: string | undefined;
  #usedId: string | undefined;

  constructor(settings: OAuth2Settings, traits: GrantKind) {
    this.#needsPerson = traits.interactive ?? false;
    this.#repeatable = traits.repeatable ?? false;
    this.#assumeUnexpired = settings.tokenAssumeUnexpired ?? true;
    this.#backgroundRefresh = settings.backgroundRefresh ?? false;
  }

  /** Rule 7. `expiring` is valid but due for renewal. What only a person can renew is used to its end. */
  of(session: Session): "fresh" | "expiring" | "unusable" {
    const { expiresAt } = session.tokens;
    if (session.id === this.#refusedId) return "unusable";
    if (expiresAt === undefined) return this.#assumeUnexpired ? "fresh" : "unusable";
    const now = Date.now();
    if (now >= expiresAt) return "unusable";
    return now >= renewalTime(session) && this.canRenew(session) ? "expiring" : "fresh";
  }

  isValid(session: Session | undefined): session is Session {
    return session !== undefined && this.of(session) !== "unusable";
  }

  /** Whether new tokens can be had with nobody asked. */
  canRenew(session: Session | undefined): boolean {
    return session?.tokens.refreshToken !== undefined || !this.#needsPerson;
  }

  /** Rule 8. A process that exits in mid-refresh loses the new token, so that takes opting in. */
  renewsInBackground(session: Session): boolean {
    if (!session.tokens.refreshToken) return !this.#needsPerson;
    return this.#backgroundRefresh || this.#repeatable;
  }

  /** When to renew with no caller waiting. Unless opted in, only a token that is in use is. */
  backgroundTime(session: Session | undefined): number {
    if (!session || !this.renewsInBackground(session)) return Infinity;
    const { expiresAt = Infinity } = session.tokens;
    const isInUse = session.id === this.#usedId && Date.now() < expiresAt;
    const hasLifetime = expiresAt > session.issuedAt;
    return hasLifetime && (this.#backgroundRefresh || isInUse) ? renewalTime(session) : Infinity;
  }

  /** Notes that a session was handed out. True the first time. */
  noteUse(session: Session): boolean {
    if (this.#usedId === session.id) return false;
    this.#usedId = session.id;
    return true;
  }

  isRefused(session: Session): boolean {
    return session.id === this.#refusedId;
  }

  refuse(session: Session): void {
    this.#refusedId = session.id;
  }
}

/** Rule 7: 60 s before expiry, or half the lifetime if that is less. */
function renewalTime({ issuedAt, tokens: { expiresAt = Infinity } }: Session): number {
  return expiresAt - Math.min(MAX_MARGIN_MS, (expiresAt - issuedAt) / 2);
}
