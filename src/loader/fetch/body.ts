import type { Readable } from "node:stream";
import { OAuth2Error } from "../../errors.js";
import { invalidSettings } from "../../settings/rules.js";

/** What `fetch` takes as a body, or a function that makes one for each attempt. */
export type RequestBody =
  | RequestInit["body"]
  | AsyncIterable<Uint8Array>
  | (() =>
      | RequestInit["body"]
      | AsyncIterable<Uint8Array>
      | Promise<RequestInit["body"] | AsyncIterable<Uint8Array>>);

export type Body = NonNullable<RequestInit["body"]>;
export type Chunks = AsyncIterable<Uint8Array>;

/** The most that is kept of a body which can only be had by reading it. */
export const MAX_KEPT_BYTES = 64 * 1024 * 1024;

export function isStream(body: unknown): body is Chunks {
  return typeof body === "object" && body !== null && Symbol.asyncIterator in body;
}

export function isNodeStream(body: unknown): body is Readable {
  return isStream(body) && "destroy" in body && "on" in body;
}

/** As in `fetch`, what the caller does to a body after the call does not change the request. */
export function snapshot(body: RequestBody): RequestBody {
  if (typeof body !== "object" || body === null) return body;
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (ArrayBuffer.isView(body)) {
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  }
  if (body instanceof ReadableStream && body.locked) throw usedBody();
  if (!(body instanceof FormData)) return body;
  const copy = new FormData();
  for (const [name, value] of body) copy.append(name, value);
  return copy;
}

/** A `Request`'s body: as bytes that can be sent again, unless it was made from a stream. */
export async function bodyOf(request: Request): Promise<Body | null> {
  if (request.bodyUsed || request.body?.locked) throw usedBody();
  let copy: Request;
  try {
    // The one way to tell: the Fetch standard refuses this mode to a body made from a stream.
    const Class = request.constructor as typeof Request;
    copy = new Class(request, { method: "POST", mode: "no-cors", signal: null });
  } catch {
    return request.body;
  }
  return copy.body && collect(copy.body as Chunks);
}

/** All the bytes; or, if there are too many to keep, a stream of them. */
export async function collect(chunks: Chunks): Promise<Uint8Array | Chunks> {
  const iterator = chunks[Symbol.asyncIterator]();
  const kept: Uint8Array[] = [];
  for (let size = 0; size <= MAX_KEPT_BYTES;) {
    const next = await iterator.next();
    if (next.done) return Buffer.concat(kept);
    const chunk = toBytes(next.value);
    kept.push(chunk);
    size += chunk.byteLength;
  }
  return (async function* () {
    yield* kept.splice(0);
    yield* { [Symbol.asyncIterator]: () => iterator };
  })();
}

/** Node's streams and generators may yield text. */
export function toBytes(chunk: Uint8Array | string): Uint8Array {
  return typeof chunk === "string" ? Buffer.from(chunk) : chunk;
}

/** Not a `network_error`, since no retry would mend it. */
export function unreadableBody(cause: unknown): OAuth2Error {
  const message = "DataLoader: the request's body could not be read. See this error's cause.";
  return new OAuth2Error("invalid_settings", message, { cause });
}

function usedBody(): Error {
  return invalidSettings("DataLoader", "the request's body has been read already.");
}
