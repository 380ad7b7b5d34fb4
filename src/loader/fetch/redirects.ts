import { OAuth2Error } from "../../errors.js";
import type { Credential } from "../../lifecycle/credential-source.js";
import { displayUrl } from "../../text/url.js";
import type { LoaderState } from "../loader-state.js";
import { canResend, type OutgoingRequest } from "./request.js";

const MAX_REDIRECTS = 20;
const BODY_HEADERS = ["encoding", "language", "length", "location", "type"].map(
  (name) => `content-${name}`,
);
const ORIGIN_HEADERS = ["authorization", "cookie", "dpop", "host", "proxy-authorization"];

export function isRedirect(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

export function redirectError(url: string, problem: string): OAuth2Error {
  return new OAuth2Error("network_error", `${displayUrl(url)} redirected ${problem}.`);
}

/** A redirect, and the request that it answered. */
interface Redirect {
  readonly sent: OutgoingRequest;
  /** Its URL, for an error. */
  readonly shownUrl: string;
  readonly credential: Credential | undefined;
  readonly status: number;
  readonly location: string;
  readonly earlierRedirects: number;
}

/**
 * The request that a redirect asks for, by the Fetch standard's rules. It is made from the
 * caller's own `outgoing`, so nothing that an interceptor or the signer added is carried over,
 * except for the body when it leaves the origins: no interceptor will encode or encrypt it again.
 */
export function redirectedRequest(
  { origins, signer }: LoaderState,
  outgoing: OutgoingRequest,
  redirect: Redirect,
): OutgoingRequest {
  const { sent, shownUrl, credential, status, earlierRedirects } = redirect;
  if (earlierRedirects >= MAX_REDIRECTS) {
    throw redirectError(shownUrl, `more than ${MAX_REDIRECTS} times`);
  }
  // Header values are read as Latin-1, but servers that do not escape a Location write UTF-8.
  const text = Buffer.from(redirect.location, "latin1").toString();
  const from = new URL(sent.url);
  const target = URL.canParse(text, from.href) ? new URL(text, from).href : "";
  const scrubbed = credential ? signer.scrub(target, credential) : target;
  const url = URL.canParse(scrubbed) ? new URL(scrubbed) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw redirectError(shownUrl, "to something other than a plain HTTP or HTTPS URL");
  }

  const becomesGet =
    status === 303
      ? sent.method !== "GET" && sent.method !== "HEAD"
      : status < 303 && sent.method === "POST";
  if (!becomesGet && !(canResend(outgoing) && canResend(sent))) {
    throw redirectError(shownUrl, "a stream, which cannot be sent twice. Pass a body factory");
  }

  const dropped = [
    ...(becomesGet ? BODY_HEADERS : []),
    ...(url.origin === from.origin ? [] : [...ORIGIN_HEADERS, signer.header]),
  ];
  // Once outside, always outside: a stranger must not choose what is requested with the token.
  const foreign = outgoing.foreign || (url.origin !== from.origin && !origins.allows(url.href));
  const bodyFrom = foreign ? sent : outgoing;
  const headers = [
    ...Object.entries(outgoing.headers).filter(([name]) => !BODY_HEADERS.includes(name)),
    ...Object.entries(bodyFrom.headers).filter(([name]) => BODY_HEADERS.includes(name)),
  ];
  return {
    url: url.href,
    method: becomesGet ? "GET" : sent.method,
    headers: Object.fromEntries(headers.filter(([name]) => !dropped.includes(name))),
    body: becomesGet ? null : bodyFrom.body,
    signed: outgoing.signed && !foreign,
    foreign,
  };
}
