/** Exponential backoff with jitter: half to all of `baseMs` doubled for each earlier retry. */
export function backoffMs(earlierRetries: number, baseMs: number, maxMs: number): number {
  return Math.min(baseMs * 2 ** earlierRetries, maxMs) * (0.5 + Math.random() / 2);
}

/** Reads a `Retry-After` header, which holds seconds or an HTTP date (RFC 9110 section 10.2.3). */
export function parseRetryAfterMs(header: string | null | undefined): number | undefined {
  const value = header?.trim() ?? "";
  if (/^\d{1,12}(\.\d+)?$/.test(value)) return Number(value) * 1000;
  // Date.parse accepts almost anything, and takes the zoneless asctime form for local time.
  if (!/^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/.test(value)) return undefined;
  const date = Date.parse(/\s\d{4}$/.test(value) ? `${value} GMT` : value);
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}
