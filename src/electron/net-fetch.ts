import type { Readable } from "node:stream";
import { abortable } from "../async/abort.js";
import { systemTransports } from "../protocol/http/transport.js";
import { checkSettings, is } from "../settings/rules.js";
import type { ElectronAuthInfo, ElectronNet, ElectronRequest } from "./modules.js";

/** The settings of {@link netFetch}. */
export interface NetFetchOptions {
  /** Answers a proxy that asks for a password. Giving nothing declines. It is asked once a request. */
  proxyLogin?: (
    proxy: ElectronAuthInfo,
  ) =>
    | Record<"username" | "password", string>
    | undefined
    | Promise<Record<"username" | "password", string> | undefined>;
}

/** Electron's `IncomingMessage`, which is a Node stream although its type does not say so. */
type Message = Readable & { statusCode: number; statusMessage: string; headers: HeaderValues };
type HeaderValues = Record<string, string | string[]>;

/** Chromium sets these itself, and fails a request that has one. */
const RESERVED_HEADERS =
  /^(connection|content-length|cookie2|host|keep-alive|te|trailer|transfer-encoding|upgrade)$/;

/** Node's codes for the failures after which a request is known not to have been sent. */
const NODE_CODES: Record<string, string> = {
  ERR_CONNECTION_REFUSED: "ECONNREFUSED",
  ERR_NAME_NOT_RESOLVED: "ENOTFOUND",
};

/**
 * A `fetch` on Chromium's network stack, which knows the system's proxies and certificates. Use it
 * in place of `net.fetch`, which fails on a manual redirect and sends the app's cookies along.
 */
export function netFetch(net: ElectronNet, options: NetFetchOptions = {}): typeof fetch {
  checkSettings("netFetch", { net }, { net: is.required(is.withMethods("request")) });
  checkSettings("netFetch", options, { proxyLogin: is.function });
  const { proxyLogin } = options;

  const send: typeof fetch = async (input, init) => {
    const request = new Request(input, init);
    const isStream = Symbol.asyncIterator in Object(init?.body);
    const bytes = request.body && !isStream ? Buffer.from(await request.arrayBuffer()) : undefined;
    request.signal.throwIfAborted();

    const outgoing = net.request({
      url: request.url,
      method: request.method,
      headers: Object.fromEntries(
        [...request.headers].filter(([name]) => !RESERVED_HEADERS.test(name)),
      ),
      redirect: request.redirect,
      credentials: request.credentials === "include" ? "include" : "omit",
      // The cache is on disk, and would answer one account with what was fetched for another.
      cache: "no-store",
    });
    return exchange(request, outgoing, isStream ? request.body : bytes, proxyLogin);
  };
  systemTransports.add(send);
  return send;
}

function exchange(
  request: Request,
  outgoing: ElectronRequest,
  body: ReadableStream<Uint8Array> | Buffer | null | undefined,
  proxyLogin: NetFetchOptions["proxyLogin"],
): Promise<Response> {
  const hops = [request.url];
  const uploading = new AbortController();
  let message: Message | undefined;

  return new Promise((resolve, reject) => {
    const stop = (error?: Error): void => {
      if (error) reject(error);
      uploading.abort();
      message?.destroy(error);
      outgoing.abort();
    };
    const fail = (error: unknown): void => stop(fetchFailed(error));
    // A reply that Response refuses must fail this request, not the main process.
    const respond = (build: () => Response): void => {
      try {
        const url = { value: hops.at(-1), configurable: true };
        const redirected = { value: hops.length > 1, configurable: true };
        resolve(Object.defineProperties(build(), { url, redirected }));
      } catch (error) {
        fail(error);
      }
    };

    request.signal.addEventListener("abort", () => stop(request.signal.reason as Error));
    outgoing.on("error", fail);
    outgoing.on("login", (challenge, answer) => {
      // Chromium would ask for ever after a wrong password. An API's own 401 is for the caller.
      const ask = challenge.isProxy ? proxyLogin : undefined;
      if (ask) proxyLogin = undefined;
      Promise.resolve(challenge)
        .then((proxy) => ask?.(proxy))
        .then((login) => (login ? answer(login.username, login.password) : answer()))
        .catch(fail);
    });
    outgoing.on("redirect", (status, _method, url, headers) => {
      if (request.redirect === "manual") {
        respond(() => new Response(null, { status, headers: toHeaders(headers) }));
        stop();
      } else hops.push(url);
    });
    outgoing.on("response", (response) => {
      // The reader of the body is told of errors; without a reader they must not be uncaught.
      const incoming = (message = (response as Message).on("error", () => undefined));
      respond(() => toResponse(incoming, request.method, stop));
    });

    if (body instanceof ReadableStream) upload(body, outgoing, uploading.signal).catch(fail);
    else outgoing.end(body ?? undefined);
  });
}

function toResponse(message: Message, method: string, stop: () => void): Response {
  const { statusCode: status, statusMessage } = message;
  const init = { status, statusText: asLatin1(statusMessage), headers: toHeaders(message.headers) };
  if (method === "HEAD" || [204, 205, 304].includes(status)) {
    message.resume();
    return new Response(null, init);
  }
  const chunks = message[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { value } = await chunks.next();
      if (value) controller.enqueue(value);
      else controller.close();
    },
    cancel: () => stop(),
  });
  return new Response(body, init);
}

async function upload(
  body: ReadableStream<Uint8Array>,
  outgoing: ElectronRequest,
  signal: AbortSignal,
): Promise<void> {
  const sink = new WritableStream<Uint8Array>({
    async write(chunk) {
      if (chunk.length === 0) return;
      // Not sooner: Electron throws, out of reach, when a chunked body ends with nothing written.
      outgoing.chunkedEncoding ||= true;
      const written = new Promise<void>((done) =>
        outgoing.write(Buffer.from(chunk), undefined, done),
      );
      await abortable(written, signal);
    },
  });
  await body.pipeTo(sink, { signal });
  outgoing.end();
}

function toHeaders(values: HeaderValues): Headers {
  return new Headers(
    Object.entries(values).flatMap(([name, value]) =>
      [value].flat().map((one) => [name, asLatin1(one)]),
    ),
  );
}

/** Electron decodes a reply's head as UTF-8, and `fetch` has one character for each byte. */
function asLatin1(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** The shape of Node's own failures: a TypeError whose cause has a `code`. */
function fetchFailed(cause: unknown): TypeError {
  const name = cause instanceof Error ? /^net::(\w+)/.exec(cause.message)?.[1] : undefined;
  if (name) Object.assign(cause as Error, { code: NODE_CODES[name] ?? name });
  return new TypeError("fetch failed", { cause });
}
