import { backoffMs, parseRetryAfterMs } from "../../async/backoff.js";
import { checkSettings, is, type Rules } from "../../settings/rules.js";
import { runHook, type Outcome } from "./run-hook.js";

/** Which failures are worth another attempt, and how long to wait before it. */
export interface RetryPolicy {
  /** The most retries for one request. Default 2. */
  limit?: number;
  /** Default: the idempotent ones, `GET`, `HEAD`, `OPTIONS`, `PUT` and `DELETE`. */
  methods?: readonly string[];
  /** Retried beside network errors and time-outs. Default: 408, 429 and every 5xx. */
  statuses?: readonly number[];
  /** The first delay, which doubles each time; jitter takes off up to half. Default 300. */
  baseDelayMs?: number;
  /** The longest delay. A longer `Retry-After` gives the response to the caller. Default 30,000. */
  maxDelayMs?: number;
  /** Overrules all but `limit`: true, false, a delay in milliseconds, or nothing for the default. */
  decide?: (
    outcome: Outcome,
  ) => boolean | number | undefined | Promise<boolean | number | undefined>;
}

const IDEMPOTENT = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];

const rules: Rules<RetryPolicy> = {
  limit: is.wholeNumber,
  methods: is.arrayOf(is.text),
  statuses: is.arrayOf(is.wholeNumber),
  baseDelayMs: is.nonNegative,
  maxDelayMs: is.nonNegative,
  decide: is.function,
};

export function checkRetry(retry: boolean | number | RetryPolicy | undefined): void {
  if (typeof retry === "object") checkSettings("DataLoader retry", retry, rules);
}

/** How long to wait before the next attempt, or nothing if there is to be none. */
export async function retryDelayMs(
  retry: true | number | RetryPolicy,
  outcome: Outcome,
  earlierRetries: number,
): Promise<number | undefined> {
  const policy = retry === true ? {} : typeof retry === "number" ? { limit: retry } : retry;
  const { limit = 2, baseDelayMs = 300, maxDelayMs = 30_000, decide } = policy;
  if (earlierRetries >= limit) return undefined;

  const decision = decide && (await runHook("The retry policy's decide", () => decide(outcome)));
  if (typeof decision === "number") return decision;
  if (!(decision ?? isTransient(policy, outcome))) return undefined;

  const asked = parseRetryAfterMs(outcome.response?.headers.get("retry-after"));
  if (asked === undefined) return backoffMs(earlierRetries, baseDelayMs, maxDelayMs);
  return asked <= maxDelayMs || decision ? asked : undefined;
}

function isTransient({ methods = IDEMPOTENT, statuses }: RetryPolicy, outcome: Outcome): boolean {
  if (!methods.some((name) => name.toUpperCase() === outcome.method.toUpperCase())) return false;
  if (!outcome.response) return true;
  const { status } = outcome.response;
  return statuses?.includes(status) ?? (status === 408 || status === 429 || status >= 500);
}
