import { networkError } from "../../protocol/http/network-error.js";
import { startTimer } from "../../async/abort.js";
import { invalidSettings } from "../../settings/rules.js";
import { isRecord } from "../../text/json.js";
import { printable } from "../../text/printable.js";
import { displayUrl } from "../../text/url.js";
import type { LoaderState } from "../loader-state.js";
import { FetchCall } from "./fetch-call.js";
import { HttpError } from "./http-error.js";
import type { LoaderRequestInit } from "../options.js";
import { headerRecord } from "./request.js";
import { withBody } from "./response.js";
import { timedOut } from "./transfer.js";

/** Parameters for a query or a form. An array repeats its name; null and undefined are left out. */
export type UrlParameters =
  | URLSearchParams
  | Readonly<
      Record<
        string,
        string | number | boolean | null | undefined | readonly (string | number | boolean)[]
      >
    >;

/** What `loader.json` takes. With a body, the method defaults to `POST`. */
export interface JsonRequestInit extends LoaderRequestInit {
  /** Added to the URL's query. */
  query?: UrlParameters;
  /** Sent as `application/json`. */
  json?: unknown;
  /** Sent as `application/x-www-form-urlencoded`. */
  form?: UrlParameters;
}

const JSON_TYPE = /^\s*[\w.-]+\/(?:[\w.+-]+\+)?json\s*(?:[;,]|$)/i;

const ACCEPT_JSON = Object.freeze({ accept: "application/json" });

/** Not async, which would add a suspended frame to each request in the queue. */
export function loadJson(
  state: LoaderState,
  address: string | URL,
  { query, json, form, ...init }: JsonRequestInit,
): Promise<unknown> {
  if ([json, form, init.body ?? undefined].filter((body) => body !== undefined).length > 1) {
    throw invalidSettings("DataLoader", `a request takes only one of "json", "form" and "body".`);
  }
  const url = query ? withQuery(state.origins.resolve(String(address)), query) : String(address);
  const body = json !== undefined ? stringify(json) : form ? encode("form", form) : init.body;
  const method = init.method ?? (body == null ? "GET" : "POST");

  let headers: Record<string, string> = ACCEPT_JSON;
  if (init.headers ?? json !== undefined) {
    headers = { ...ACCEPT_JSON, ...headerRecord(init.headers ?? {}) };
    if (json !== undefined) headers["content-type"] ??= "application/json";
  }
  const call = new FetchCall(state, url, Object.assign(init, { method, headers, body }));
  return call.run().then(parse.bind(undefined, state, call));
}

function withQuery(address: string, query: UrlParameters): string {
  const url = new URL(address);
  url.search = [url.search, String(encode("query", query))].filter(Boolean).join("&");
  return url.href;
}

async function parse(state: LoaderState, call: FetchCall, response: Response): Promise<unknown> {
  const answered = `${call.method.toUpperCase()} ${displayUrl(call.url)} answered ${response.status}`;
  if (!response.ok) throw new HttpError("http_error", `${answered}.`, response, call.tokens);
  if (!response.body) return undefined;

  const type = response.headers.get("content-type");
  const isJson = JSON_TYPE.test(type ?? "");
  const notJson = `${answered} with ${type ? printable(type, 80) : "no content type"}, not JSON.`;
  // A body with no type at all may turn out to be empty.
  if (!isJson && type !== null && response.headers.get("content-length") !== "0") {
    throw new HttpError("invalid_response", notJson, response, call.tokens);
  }
  const bytes = await read(state, call, response.body);
  if (bytes.length === 0) return undefined;
  try {
    if (isJson) return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    // The parser's error is left out, since it quotes the body.
  }
  const unread = withBody(response, bytes);
  throw new HttpError(
    "invalid_response",
    isJson ? `${answered} with broken JSON.` : notJson,
    unread,
    call.tokens,
  );
}

async function read(
  state: LoaderState,
  { url, init }: FetchCall,
  body: ReadableStream<Uint8Array>,
): Promise<Uint8Array> {
  const { signal, timeoutMs = state.options.timeoutMs } = init;
  const reader = body.getReader();
  let stopped: Error | undefined;
  const stop = (reason: Error): void => {
    stopped ??= reason;
    reader.cancel().catch(() => undefined);
  };
  const node = state.readings.push(stop);
  const timer = timeoutMs && startTimer(() => stop(timedOut(url, timeoutMs)), timeoutMs);
  const chunks = [];
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      chunks.push(next.value);
    }
  } catch (cause) {
    signal?.throwIfAborted();
    throw networkError(url, cause);
  } finally {
    clearTimeout(timer);
    state.readings.remove(node);
  }
  if (stopped) throw stopped;
  return Buffer.concat(chunks);
}

function encode(option: string, parameters: UrlParameters): URLSearchParams {
  if (parameters instanceof URLSearchParams) return parameters;
  if (!isRecord(parameters)) throw invalidSettings("DataLoader", `"${option}" must be an object.`);
  const encoded = new URLSearchParams();
  for (const [name, values] of Object.entries(parameters)) {
    for (const value of [values].flat()) {
      if (value === null || value === undefined) continue;
      if (!["string", "number", "boolean", "bigint"].includes(typeof value)) {
        const problem = "must be a string, a number, a boolean or an array of those";
        throw invalidSettings("DataLoader", `"${printable(name, 60)}" in "${option}" ${problem}.`);
      }
      encoded.append(name, String(value));
    }
  }
  return encoded;
}

function stringify(json: unknown): string {
  try {
    const text = JSON.stringify(json) as string | undefined;
    if (text !== undefined) return text;
  } catch {
    // Reported below.
  }
  throw invalidSettings("DataLoader", `"json" must hold no cycle or BigInt, and be no function.`);
}
