/** Frees the connection of a response that nobody will read. */
export function discard(response: Response | undefined): void {
  // Not awaited: cancelling a body that was cloned waits for the clone.
  response?.body?.cancel().catch(() => undefined);
}

/** Gives a response, and its clones, the `url` and `redirected` that `fetch` would have. */
export function relabel(response: Response, url: string, redirected: boolean): void {
  const address = new URL(url);
  address.hash = "";
  label(response, { url: address.href, redirected });
}

/** Whether the response has a body that nobody is reading yet, and that can so be wrapped. */
export function hasUnlockedBody(
  response: Response,
): response is Response & { body: ReadableStream<Uint8Array> } {
  return response.body instanceof ReadableStream && !response.body.locked;
}

/** The same response with another body. */
export function withBody(
  response: Response,
  body: ReadableStream | ArrayBuffer | Uint8Array,
): Response {
  const { headers, redirected, status, statusText, type, url } = response;
  // The constructor refuses the odd statuses and status texts that some servers send.
  const copy = new Response(body, { headers, status: Math.min(status, 599) });
  return label(copy, { redirected, status, statusText, type, url });
}

function label(response: Response, labels: Partial<Response>): Response {
  const clone = response.clone.bind(response);
  for (const [name, value] of Object.entries({ ...labels, clone: () => label(clone(), labels) })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}
