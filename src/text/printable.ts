/** What stands where a secret would. */
export const HIDDEN = "[redacted]";

/** Outside text as one line that is safe in a terminal or a log: no controls, bounded length. */
export function printable(text: string, maxLength = 300): string {
  const line = replaceUnprintable(
    text,
    String.raw`[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]+`,
    " ",
  ).trim();
  return line.length > maxLength ? `${line.slice(0, maxLength)}…` : line;
}

/** A pasted value, without the spaces, line ends and invisible characters around it. */
export function trimPasted(text: string): string {
  return replaceUnprintable(text, String.raw`^[\s\p{Cf}]+|(?<![\s\p{Cf}])[\s\p{Cf}]+$`, "").trim();
}

/**
 * Printable ASCII is returned as it is. The pattern is a string, since V8 looks up the Unicode
 * properties of a literal at import, and that adds a millisecond to every run of a CLI.
 */
export function replaceUnprintable(text: string, pattern: string, replacement: string): string {
  return /[^ -~]/.test(text) ? text.replace(new RegExp(pattern, "gu"), replacement) : text;
}

/** Decodes UTF-8, or UTF-16 where a byte-order mark says so. The mark is dropped. */
export function decodeText(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return new TextDecoder().decode(bytes);
}
