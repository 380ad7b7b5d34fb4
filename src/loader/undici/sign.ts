import type { Dispatcher } from "undici";
import type { Credential } from "../../lifecycle/credential-source.js";
import { withOneLength } from "../../protocol/http/content-length.js";
import type { Signer } from "../auth/signer.js";

type Options = Dispatcher.DispatchOptions;
type HeaderRecord = Record<string, string | string[] | undefined>;

/** The caller may reuse its objects for the next request, and an iterator can be read only once. */
export function snapshotOptions(options: Options): Options {
  // Not a spread, which V8 gives a new hidden class each time, to the cost of all who read it.
  const copy = Object.assign({}, options);
  if (copy.headers) copy.headers = withOneLength(copyHeaders(copy.headers));
  if (copy.query) copy.query = { ...copy.query };
  return copy;
}

/** A signed copy of a snapshot. The snapshot stays clean for the next attempt. */
export function signOptions(
  options: Options,
  signer: Signer,
  credential: Credential,
  proof: string | undefined,
): Options {
  const headers = Object.assign({}, options.headers as HeaderRecord | undefined);
  const signed: Options & { maxRedirections?: number } = Object.assign({}, options);
  signed.headers = headers;
  if (signer.header) headers[signer.header] = signer.headerValue(credential);
  if (proof) headers.dpop = proof;
  if (signer.query) headers["cache-control"] ??= "no-store";
  if (signer.query && options.query) {
    signed.query = { ...options.query, [signer.query]: credential.accessToken };
  } else if (signer.query) {
    signed.path = signer.signUrl(options.path, credential);
  }
  // A redirect interceptor further in would strip only `Authorization` on leaving the origin.
  if (signer.isCustom || proof) signed.maxRedirections = 0;
  return signed;
}

/** From any of the forms that undici takes, by lower-case name. */
export function copyHeaders(headers: Options["headers"]): HeaderRecord {
  const copy: HeaderRecord = {};
  if (!headers) return copy;
  if (Array.isArray(headers) && !Array.isArray(headers[0])) {
    for (let i = 0; i < headers.length; i += 2) add(copy, String(headers[i]), headers[i + 1]);
  } else if (Symbol.iterator in headers) {
    for (const [name, value] of headers as Iterable<[string, string]>) add(copy, name, value);
  } else {
    for (const name of Object.keys(headers)) add(copy, name, headers[name]);
  }
  return copy;
}

function add(headers: HeaderRecord, name: string, value: HeaderRecord[string]): void {
  const key = name.toLowerCase();
  const earlier = Object.hasOwn(headers, key) ? headers[key] : undefined;
  const isSingle = earlier === undefined && !Array.isArray(value);
  headers[key] = isSingle ? value : [earlier ?? [], value ?? []].flat();
}
