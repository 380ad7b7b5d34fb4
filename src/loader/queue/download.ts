import type { Permit } from "./release-window.js";
import { hasUnlockedBody, withBody } from "../fetch/response.js";

/** As much as undici buffers for a caller who is not reading. */
const READ_AHEAD_BYTES = 64 * 1024;
const PATIENCE_MS = 1000;

/** Keeps a released request's permit while its body arrives, since it has a socket for that long. */
export class Download {
  #permit: Permit | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(permit: Permit) {
    this.#permit = permit;
  }

  /** The buffer is full. A caller who leaves it so may be waiting for the rest of the queue. */
  pause(isStillPaused: () => boolean): void {
    clearTimeout(this.#timer);
    if (this.#permit) this.#timer = setTimeout(() => isStillPaused() && this.end(), PATIENCE_MS);
  }

  end(): void {
    const permit = this.#permit;
    this.#permit = undefined;
    clearTimeout(this.#timer);
    permit?.();
  }
}

/** `fetch` shows the end of a body only to a reader, and the caller may read late or never. */
export function readAhead(response: Response, download: Download): Response {
  if (!hasUnlockedBody(response)) {
    download.end();
    return response;
  }
  const reader: ReadableStreamDefaultReader<Uint8Array> = response.body.getReader();
  const end = (): void => download.end();
  reader.closed.then(end, end);

  const pull = async (controller: ReadableByteStreamController): Promise<void> => {
    let next = await reader.read();
    while (next.value?.byteLength === 0) next = await reader.read();
    if (next.done) {
      controller.close();
      controller.byobRequest?.respond(0);
      return;
    }
    // A copy, since a byte stream takes the memory away from its owner.
    controller.enqueue(new Uint8Array(next.value));
    const isFull = (): boolean => (controller.desiredSize ?? 0) <= 0;
    if (isFull()) download.pause(isFull);
  };
  const body = new ReadableStream(
    { type: "bytes", pull, cancel: (reason) => reader.cancel(reason) },
    { highWaterMark: READ_AHEAD_BYTES },
  );
  return withBody(response, body);
}
