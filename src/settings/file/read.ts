// Loaded on first use, with node:fs and the parser.
import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { lineAt, parseJsonc } from "./jsonc.js";
import { otherFormat } from "./other-formats.js";

const MAX_BYTES = 1024 * 1024;

const READ_PROBLEMS: Partial<Record<string, string>> = {
  ENOENT: "there is no such file.",
  EISDIR: "this is a folder, not a file.",
  EACCES: "this user may not read the file.",
};

/** The JSON value in a file. The message of what it throws says what is wrong, and is safe to show. */
export async function readJsonFile(path: string | URL): Promise<unknown> {
  const bytes = await readStart(path);
  if (bytes.length > MAX_BYTES) throw new RangeError("the file is larger than 1 MiB.");
  const lenient = new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (!lenient.trim()) throw new SyntaxError("the file is empty.");
  try {
    return parseJsonc(decodeStrictly(bytes, lenient));
  } catch (error) {
    const problem = otherFormat(String(path), lenient);
    throw problem ? new SyntaxError(problem) : error;
  }
}

/** As a stream, since a pipe, such as a shell's `<(…)`, has no size to check. */
async function readStart(path: string | URL): Promise<Buffer> {
  try {
    return await buffer(createReadStream(path, { end: MAX_BYTES }));
  } catch (cause) {
    const { code = "" } = cause as NodeJS.ErrnoException;
    throw new Error(READ_PROBLEMS[code] ?? `the file cannot be read (${code}).`, { cause });
  }
}

/** A code page cannot be told from its bytes, and a wrong guess would change a secret. */
function decodeStrictly(bytes: Buffer, lenient: string): string {
  const encoding = encodingOf(bytes);
  if (lenient.includes("\0")) throw new SyntaxError("this is not UTF-8 or UTF-16 text.");
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = lineAt(lenient, lenient.indexOf("\ufffd"));
    throw new SyntaxError(`line ${line}: not valid ${encoding}. Save the file as UTF-8.`);
  }
}

/** JSON starts with an ASCII character, so a zero byte gives away UTF-16 that has no mark. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "UTF-16LE";
  if ((first === 0xfe && second === 0xff) || first === 0) return "UTF-16BE";
  return "UTF-8";
}
