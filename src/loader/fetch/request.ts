import { checkSettings, invalidSettings, is } from "../../settings/rules.js";
import { isStream, snapshot, type RequestBody } from "./body.js";
import { requestRules, type LoaderRequestInit } from "../options.js";
import type { Origins } from "../auth/origins.js";
import { checkRetry } from "../hooks/retry.js";

/** What is to be sent next. Never holds the token, which is added to a copy for each attempt. */
export interface OutgoingRequest {
  readonly url: string;
  readonly method: string;
  /** By lower-case name. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: RequestBody;
  readonly signed: boolean;
  /** Outside the loader's origins, now or before a redirect. No interceptor runs for it. */
  readonly foreign: boolean;
}

const NO_HEADERS = Object.freeze({});
const rules = {
  ...requestRules,
  auth: is.boolean,
  onUploadProgress: is.function,
  onDownloadProgress: is.function,
  redirect: is.oneOf("follow", "manual", "error"),
};

/** By shape, since undici and Electron have `Request` classes of their own. */
export function isRequest(input: unknown): input is Request {
  return typeof input === "object" && input !== null && "url" in input && "method" in input;
}

/** A copy of the options, with a `Request`'s own where they are silent. Its body is left out. */
export function mergeInit(
  request: Request | undefined,
  init: LoaderRequestInit,
): LoaderRequestInit {
  const { auth, interceptors, retry, timeoutMs, onUploadProgress, onDownloadProgress } = init;
  const own = auth ?? interceptors ?? retry ?? timeoutMs ?? onUploadProgress ?? onDownloadProgress;
  if (own !== undefined || (init.redirect ?? "follow") !== "follow") {
    const given = Object.entries(init).filter(([name]) => Object.hasOwn(rules, name));
    checkSettings("DataLoader request", Object.fromEntries(given), rules);
    checkRetry(retry);
  }
  const copy = copyOf(init);
  if (!request) return copy;
  // Node's types leave `cache` out, though its fetch reads it.
  const cache = { cache: (init as { cache?: string }).cache ?? request.cache };
  return {
    ...copy,
    ...cache,
    method: init.method ?? request.method,
    headers: init.headers ?? request.headers,
    signal: init.signal === undefined ? request.signal : init.signal,
    redirect: init.redirect ?? request.redirect,
    credentials: init.credentials ?? request.credentials,
    integrity: init.integrity ?? request.integrity,
    keepalive: init.keepalive ?? request.keepalive,
    mode: init.mode ?? request.mode,
    referrer: init.referrer ?? request.referrer,
    referrerPolicy: init.referrerPolicy ?? request.referrerPolicy,
  };
}

/** `fetch` also reads inherited members, such as those of a `Request` that is given as options. */
function copyOf(init: LoaderRequestInit): LoaderRequestInit {
  if (Object.getPrototypeOf(init) === Object.prototype) return { ...init };
  const copy: Record<string, unknown> = {};
  for (const name in init) copy[name] = init[name as keyof LoaderRequestInit];
  return copy;
}

export function firstRequest(
  origins: Origins,
  address: string,
  init: LoaderRequestInit,
): OutgoingRequest {
  const url = origins.resolve(address);
  const signed = init.auth !== false;
  return {
    url,
    method: init.method === undefined ? "GET" : normalMethod(init.method),
    headers: init.headers ? headerRecord(init.headers) : NO_HEADERS,
    body: snapshot(init.body),
    signed,
    // Interceptors that come with the request are meant for its URL.
    foreign: !signed && !init.interceptors && !origins.allows(url),
  };
}

/** `fetch` puts only these in upper case. */
export function normalMethod(method: string): string {
  return /^(?:delete|get|head|options|post|put)$/i.test(method) ? method.toUpperCase() : method;
}

/** A plain object is what `fetch` takes fastest, and the cheapest to copy for each attempt. */
export function headerRecord(headers: NonNullable<RequestInit["headers"]>): Record<string, string> {
  const record: Record<string, string> = {};
  const pairs = Symbol.iterator in headers ? headers : Object.entries(headers);
  for (const pair of pairs as Iterable<[unknown, unknown]>) {
    if (!Array.isArray(pair)) throw invalidSettings("DataLoader", "a header is not a pair.");
    const name = String(pair[0]).toLowerCase();
    const earlier = Object.hasOwn(record, name) ? record[name] : undefined;
    const separator = name === "cookie" ? "; " : ", ";
    record[name] = (earlier === undefined ? "" : earlier + separator) + String(pair[1]);
  }
  return record;
}

export function canResend({ body }: OutgoingRequest): boolean {
  return !isStream(body);
}
