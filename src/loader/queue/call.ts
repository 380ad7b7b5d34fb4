import { OAuth2Error } from "../../errors.js";
import type { Credential } from "../../lifecycle/credential-source.js";
import { hideSecrets } from "../../text/hide-secrets.js";
import { Download } from "./download.js";
import type { Permit } from "./release-window.js";

/** One request as its caller sees it, over all its waits, attempts and redirects. */
export abstract class Call {
  /** What the caller asked for. */
  abstract readonly method: string;
  abstract readonly url: string;

  attempts = 0;
  redirects = 0;
  queuedMs = 0;
  /** Set only if someone listens for metrics. */
  startedAt: number | undefined;
  /** Set once it has waited with others. It then goes through the queue, lest all be sent at once. */
  mustQueue = false;
  /** Its share of the limit on the released requests that are in flight. */
  permit: Permit | undefined;
  /** The reactor action that it descends from. Noted at the start: a socket's callbacks cannot tell. */
  reactorAction: object | undefined;

  #firstCredential: Credential | undefined;
  #lastCredential: Credential | undefined;

  // Each kind of challenge is answered once.
  /** The credential that an API refused this request with, and that it waits to have replaced. */
  refused: Credential | undefined;
  steppedUp = false;
  nonceOrigins: string[] | undefined;

  cancelled = false;
  reason: unknown;
  /** Ends whatever the call is doing at the moment. */
  interrupt: ((reason: unknown) => void) | undefined;
  #controller: AbortController | undefined;

  get wasSent(): boolean {
    return this.attempts + this.redirects > 0;
  }

  /** The tokens that it was sent with, which a server may echo and no error may repeat. */
  get tokens(): string[] {
    const credentials = new Set([this.#firstCredential, this.refused, this.#lastCredential]);
    return [...credentials].flatMap((credential) => credential?.accessToken ?? []);
  }

  /** A URL of this call, for an error. The path that a redirect names may hold the token. */
  shown(url: string): string {
    const { origin, pathname } = new URL(url);
    return this.redirects > 0 ? origin + hideSecrets(pathname, this.tokens) : url;
  }

  /** Aborted when the call is cancelled. Made on demand, since signals are dear. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.cancelled) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  cancel(reason: unknown): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.reason = reason;
    this.interrupt?.(reason);
    this.#controller?.abort(reason);
  }

  /** Call it before each send: what was asked as one user is never repeated as another. */
  checkSameUser(credential: Credential): void {
    const first = (this.#firstCredential ??= credential);
    this.#lastCredential = credential;
    if (first === credential) return;
    // With no ID token to tell, a sign-out in between is the only sign of another user.
    const isSame =
      first.subject !== undefined && credential.subject !== undefined
        ? first.subject === credential.subject
        : first.epoch.signOuts === credential.epoch.signOuts || /^(GET|HEAD)$/.test(this.method);
    if (isSame) return;
    throw new OAuth2Error(
      "account_mismatch",
      "The request was not sent again, because the account that first sent it is no longer signed in.",
    );
  }

  throwIfCancelled(): void {
    if (this.cancelled) throw this.reason;
  }

  /** Waits for the work, or until the call is cancelled. */
  race<T>(work: T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      Promise.resolve(work).then(resolve, reject);
      this.interrupt = reject;
      if (this.cancelled) this.interrupt(this.reason);
    });
  }

  /** Passes the permit, if it has one, on to the response's body. */
  startDownload(): Download | undefined {
    const { permit } = this;
    this.permit = undefined;
    return permit && new Download(permit);
  }

  releasePermit(): void {
    const { permit } = this;
    this.permit = undefined;
    permit?.();
  }
}
