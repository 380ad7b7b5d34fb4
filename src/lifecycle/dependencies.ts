import type { Freshness } from "./freshness.js";
import type { TokenIssuer } from "./issuing/token-issuer.js";
import type { SessionWriter } from "./records/session-writer.js";
import type { SessionStore } from "./records/session-store.js";
import type { Reporter } from "./reporter.js";

/** What the lifecycle works with. */
export interface Dependencies {
  /** Holds the session, in memory and in storage. */
  readonly store: SessionStore;
  /** Changes it, under the lock. */
  readonly writer: SessionWriter;
  /** Gets new ones from the server. */
  readonly tokenIssuer: TokenIssuer;
  /** Judges whether one is still good. */
  readonly freshness: Freshness;
  readonly reporter: Reporter;
}
