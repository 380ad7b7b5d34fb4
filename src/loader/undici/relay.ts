import type { Download } from "../queue/download.js";

export type Abort = (reason?: Error) => void;
export type ParsedHeaders = Record<string, string | string[] | undefined>;
/** Names and values in turn, or parsed. */
export type ResponseHeaders = Buffer[] | ParsedHeaders;

/** Who is asked whether an attempt's response goes to the caller's handler. */
export interface ResponseObserver {
  /** Drops the relay if the response is not the caller's. */
  onHead(status: number, headers: ResponseHeaders, context: unknown): void;
  /** Drops the relay too, if the error stands for such a response. */
  onFailure(error: Error, context: unknown): void;
  /** Told how the body goes, if the request was released from the queue. */
  readonly download: Download | undefined;
  /** A `Location` without the token, or nothing if it needs no look. */
  readonly scrub: ((location: string) => string) | undefined;
}

/** Stands between one attempt and the caller's handler. */
export interface Relay {
  /** Passes nothing on from now. */
  drop(): void;
}

/** A short body has arrived by then and leaves the connection usable; a long one is cut off. */
export function abortSoon(abort: Abort | undefined, hasEnded: () => boolean): void {
  setImmediate(() => hasEnded() || abort?.(new Error("The response was discarded.")));
}

export function toHeaders(headers: ResponseHeaders): Headers {
  const result = new Headers();
  const flat = Array.isArray(headers) ? headers : Object.entries(headers).flat();
  for (let i = 0; i < flat.length; i += 2) {
    const name = String(flat[i]);
    for (const value of name.startsWith(":") ? [] : [flat[i + 1] ?? []].flat()) {
      result.append(name, typeof value === "string" ? value : value.toString("latin1"));
    }
  }
  return result;
}
