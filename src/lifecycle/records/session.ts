import type { Client } from "../../protocol/client-auth.js";
import type { DpopKey } from "../../protocol/dpop.js";
import { sealTokens, type Tokens } from "../../tokens.js";

/** Tokens, with all that another process needs in order to use and refresh them. */
export interface Session {
  /** Names one issue of an access token. Servers may issue the same string twice. */
  readonly id: string;
  /** Names the run of the grant that the tokens descend from. A refresh keeps it. */
  readonly grantId: string;
  readonly issuedAt: number;
  readonly tokens: Tokens;
  /** The server that a protected resource named, which alone may be sent the refresh token. */
  readonly issuer?: string;
  /** The registered client that the tokens belong to, even if a newer one replaces it. */
  readonly client?: Client;
  /** For exchanged tokens: the other clients' sign-ins that they came from. Named by format 1. */
  readonly lineage?: string;
  readonly dpopKey?: DpopKey;
}

export function newSession(tokens: Tokens, ties: Partial<Session> = {}): Session {
  const id = crypto.randomUUID();
  return { grantId: id, ...ties, id, issuedAt: Date.now(), tokens: sealTokens(tokens) };
}

export function withRefreshToken(session: Session, refreshToken: string | undefined): Session {
  return { ...session, tokens: sealTokens({ ...session.tokens, refreshToken }) };
}
