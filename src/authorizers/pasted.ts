import { replaceUnprintable } from "../text/printable.js";
import type { PendingSignIn } from "./authorizer.js";

const MAX_PASTED_LENGTH = 256 * 1024;
// Typographic quotes are escaped, since one such character doubles the size of the bundle in memory.
const WRAPPING = /[\s"'`<>\u2018\u2019\u201c\u201d\xab\xbb]/;

/** Offers what a person pasted: the redirect's URL, its tail, or a bare code. True if it was taken. */
export function deliverPasted(signIn: PendingSignIn, redirectUri: string, pasted: string): boolean {
  if (pasted.length > MAX_PASTED_LENGTH) return false;
  const text = clean(pasted);

  // A URL is never tried as a code, which would get around the checks of its address and `state`.
  const scheme = new URL(redirectUri).protocol;
  if (/^[a-z][\w+.-]*:\//i.test(text) || text.toLowerCase().startsWith(scheme)) {
    return signIn.deliver(text).accepted;
  }
  if (/(^|[?#&])(code|state|error|access_token)=/.test(text)) {
    // Address bars hide "http://", and people copy from the question mark on.
    const start = text.search(/[?#]/);
    const tail = start < 0 ? `?${text}` : text.slice(start);
    return signIn.deliver(redirectUri.replace(/\?.*/, "") + tail).accepted;
  }
  const { host } = new URL(redirectUri);
  if (host && text.startsWith(`${host}/`)) return false;
  return /^[!-~]+$/.test(text) && signIn.deliverCode(percentDecoded(text)).accepted;
}

/** Drops what terminals, mail and chat add: paste markers, line breaks, invisibles and quotes. */
function clean(pasted: string): string {
  const text = replaceUnprintable(pasted, String.raw`\p{Cc}\[20[01]~|\p{Cf}`, "")
    .split(/[\r\n]/)
    .map((line) => line.trim())
    .join("");
  let start = 0;
  let end = text.length;
  while (start < end && WRAPPING.test(text.charAt(start))) start++;
  while (start < end && WRAPPING.test(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

/** A code that was cut out of the address bar is still encoded, like `4%2F0Ab`. */
function percentDecoded(code: string): string {
  try {
    return decodeURIComponent(code);
  } catch {
    return code;
  }
}
