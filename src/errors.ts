/** The failures that grantline names itself. Any other `code` is the server's own word. */
export type OAuth2ErrorCode =
  | "invalid_settings"
  | "invalid_response"
  | "network_error"
  | "timeout"
  | "cancelled"
  | "login_required"
  | "account_mismatch"
  | "insufficient_scope"
  | "invalid_ticket"
  | "unsupported"
  | "grant_failed"
  | "hook_failed"
  | "authorizer_failed"
  | "port_unavailable"
  | "origin_not_allowed"
  | "queue_full"
  | "http_error"
  | "storage_unavailable"
  | "storage_corrupt"
  | (string & {});

/** What an {@link OAuth2Error} may carry beside its code and message. */
export interface OAuth2ErrorDetails {
  /** The failure underneath. */
  cause?: unknown;
  /** The HTTP status of the server's reply. */
  status?: number;
  /** The server's `error_description`. */
  description?: string;
  /** The server's `error_uri`. */
  uri?: string;
  /** How long the server asked to be left alone. */
  retryAfterMs?: number;
}

/** Every failure in grantline. Branch on `code`, which is stable; the message is for people. */
export class OAuth2Error extends Error {
  /** One of grantline's codes, or the `error` that the server sent. */
  readonly code: OAuth2ErrorCode;
  /** The HTTP status of the server's reply. */
  declare readonly status?: number;
  /** The server's `error_description`, without secrets or control characters. */
  declare readonly description?: string;
  /** The server's `error_uri`. */
  declare readonly uri?: string;
  /** How long the server asked to be left alone. */
  declare readonly retryAfterMs?: number;

  constructor(code: OAuth2ErrorCode, message: string, details: OAuth2ErrorDetails = {}) {
    const { cause, ...fields } = details;
    super(message, cause === undefined ? undefined : { cause });
    this.name = "OAuth2Error";
    this.code = code;
    for (const [name, value] of Object.entries<unknown>(fields)) {
      if (value !== undefined) Object.assign(this, { [name]: value });
    }
  }
}

export function hasCode(error: unknown, ...codes: OAuth2ErrorCode[]): boolean {
  return error instanceof OAuth2Error && codes.includes(error.code);
}

/** As `hasCode`, but not for a server's reply that happens to use one of our words. */
export function isOwn(error: unknown, ...codes: OAuth2ErrorCode[]): error is OAuth2Error {
  return hasCode(error, ...codes) && (error as OAuth2Error).status === undefined;
}

/** Whether the server could not answer, as opposed to answering no. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof OAuth2Error)) return false;
  const { status = 0 } = error;
  return (
    status === 429 ||
    status >= 500 ||
    hasCode(error, "network_error", "timeout", "temporarily_unavailable")
  );
}

/** Passes our own errors on, and wraps what other code threw. */
export function toOAuth2Error(error: unknown, code: OAuth2ErrorCode, message: string): OAuth2Error {
  return error instanceof OAuth2Error ? error : new OAuth2Error(code, message, { cause: error });
}
