import type { Body, Chunks } from "../fetch/body.js";
import { hasUnlockedBody, withBody } from "../fetch/response.js";
import { countedStream, readerOf } from "../fetch/streams.js";

/** How far a transfer has come. */
export interface Progress {
  /** Bytes so far. */
  readonly loaded: number;
  /** Bytes in all, if that is known. */
  readonly total: number | undefined;
}

type Listener = (progress: Progress) => unknown;
type Warn = (message: string) => void;

const STEP_BYTES = 64 * 1024;

/** Turns a body into chunks whose passing can be reported, and sets the headers that it implied. */
export async function encodeInSteps(body: Body, headers: Record<string, string>): Promise<Chunks> {
  const encoded = new Response(body);
  const type = encoded.headers.get("content-type");
  if (type) headers["content-type"] ??= type;
  headers["content-length"] = String(await sizeOf(body));
  return inSteps(encoded.body as Chunks);
}

export function trackDownload(response: Response, listener: Listener, warn: Warn): Response {
  if (!hasUnlockedBody(response)) return response;
  const { headers } = response;
  // The length of a compressed body is not that of the bytes which come out of it.
  const length = headers.has("content-encoding") ? undefined : headers.get("content-length");
  const body = countedStream(readerOf(response.body), reporter(listener, length, warn));
  return withBody(response, body);
}

export function reporter(
  listener: Listener,
  length: string | null | undefined,
  warn: Warn,
): (loaded: number) => void {
  const total = length && /^\d+$/.test(length) ? Number(length) : undefined;
  return (loaded) => {
    new Promise((resolve) => resolve(listener({ loaded, total }))).catch(() =>
      warn("A progress listener threw."),
    );
  };
}

/** Files are measured without being read. */
async function sizeOf(body: Body): Promise<number> {
  if (body instanceof Blob) return body.size;
  if (ArrayBuffer.isView(body)) return body.byteLength;
  if (!(body instanceof FormData)) return (await new Response(body).arrayBuffer()).byteLength;
  const frame = new FormData();
  let fileBytes = 0;
  for (const [name, value] of body) {
    const isFile = typeof value !== "string";
    if (isFile) fileBytes += value.size;
    frame.append(name, isFile ? new File([], value.name, { type: value.type }) : value);
  }
  return fileBytes + (await new Response(frame).arrayBuffer()).byteLength;
}

/** A body in memory comes as one chunk, which would jump from nothing to all. */
async function* inSteps(chunks: Chunks): Chunks {
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.byteLength; start += STEP_BYTES) {
      yield chunk.subarray(start, start + STEP_BYTES);
    }
  }
}
