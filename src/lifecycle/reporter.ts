import type { OAuth2Error } from "../errors.js";
import type { Logger } from "../settings/settings.js";
import type { Tokens } from "../tokens.js";
import { Emitter } from "../async/emitter.js";

/** The events of a client, and what each listener is given. */
export interface OAuth2Events {
  /** The grant ran, and these are its tokens. */
  authorized: Tokens;
  /** This client renewed the tokens. */
  refreshed: Tokens;
  /** This client dropped the tokens, in `signOut()` or `forgetTokens()`. */
  signedOut: undefined;
  /** A sign-in, renewal, save or revocation failed. Once for each, however many callers wait. */
  failed: OAuth2Error;
}

/** Tells listeners and the logger what happens. Neither can break the client. */
export class Reporter {
  readonly events: Emitter<OAuth2Events>;
  readonly #logger: Logger | undefined;

  constructor(logger: Logger | undefined) {
    this.#logger = logger;
    this.events = new Emitter(["authorized", "refreshed", "signedOut", "failed"], this.warn);
  }

  readonly debug = (message: string): void => this.#log("debug", message);
  readonly warn = (message: string): void => this.#log("warn", message);

  /** For what must not go unheard: with no logger, it becomes a process warning. */
  readonly alert = (message: string): void => {
    if (this.#logger) this.warn(message);
    else process.emitWarning(message, "GrantlineWarning");
  };

  issued(event: "authorized" | "refreshed", tokens: Tokens): void {
    this.events.emit(event, tokens);
  }

  failed(error: OAuth2Error): void {
    this.warn(`${error.code}: ${error.message}`);
    this.events.emit("failed", error);
  }

  /** No caller is told of a failed save, since the call itself succeeds. */
  storeFailed(error: OAuth2Error, consequence: string): void {
    const tell = this.events.hasListeners("failed") ? this.warn : this.alert;
    tell(`${consequence} ${error.message}`);
    this.events.emit("failed", error);
  }

  #log(level: keyof Logger, message: string): void {
    try {
      this.#logger?.[level](message);
    } catch {
      // There is nowhere left to report it.
    }
  }
}
