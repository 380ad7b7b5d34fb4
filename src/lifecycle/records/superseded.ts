import type { Session } from "./session.js";

/** What a session that is not saved yet has replaced, to tell older records from newer ones. */
export class Superseded {
  readonly #ids = new Set<string | undefined>();
  readonly #grantIds = new Set<string>();
  readonly #spent = new Set<string | undefined>();

  /** Notes that `next` takes the place of `previous`. */
  note(previous: Session | undefined, next: Session | undefined): void {
    this.#ids.add(previous?.id).add(next?.id);
    if (!previous || !next) return;
    // A new sign-in also replaces whatever others go on to refresh from the old one.
    if (next.grantId !== previous.grantId) this.#grantIds.add(previous.grantId);
    else if (next.tokens.refreshToken !== previous.tokens.refreshToken)
      this.#spent.add(previous.tokens.refreshToken);
  }

  hasSpent(refreshToken: string | undefined): boolean {
    return refreshToken !== undefined && this.#spent.has(refreshToken);
  }

  /** Rule 9: the older record in the store never replaces it. A newer one does. */
  outranks(stored: Session | undefined): boolean {
    return !stored || this.#ids.has(stored.id) || this.#grantIds.has(stored.grantId);
  }
}
