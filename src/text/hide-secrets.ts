import { HIDDEN } from "./printable.js";

/** Any run of a secret that is this long is hidden, so a token that was cut or wrapped is too. */
const RUN = 16;
/** A shorter secret may be part of an ordinary word, which hiding it would garble, and give it away. */
const WHOLE_WORD_BELOW = 8;
/** No message shows nearly this much. */
const MAX_LENGTH = 64 * 1024;
/** The most characters in which one run can be spelled. */
const MAX_RUN_SPELLING = RUN * 12;

/** One character: as a URL, JSON or HTML may escape it, or else as it is. */
const CHARACTER =
  /%[0-7][\da-f]|%[c-f][\da-f](?:%[89ab][\da-f]){1,3}|\\u[\da-f]{4}|\\["\\/nrt]|&#\d{1,5};|&#x[\da-f]{1,4};|&(?:amp|apos|quot|lt|gt);|[^]/gi;
const NAMED: Partial<Record<string, string>> = {
  "&amp;": "&",
  "&apos;": "'",
  "&quot;": '"',
  "&lt;": "<",
  "&gt;": ">",
  "\\n": "\n",
  "\\r": "\r",
  "\\t": "\t",
};

/** One way to read a text, with where in that text each character, and the end, is found. */
interface Reading {
  readonly text: string;
  readonly offsetOf: (index: number) => number;
}

/** The start of a text, with each secret hidden however it is escaped. It takes linear time. */
export function hideSecrets(whole: string, secrets: readonly string[]): string {
  const text = whole.slice(0, MAX_LENGTH + MAX_RUN_SPELLING);
  const runs = runsOf(secrets);
  const lengths = new Set([...runs].map((run) => run.length));
  const isHidden = new Uint8Array(text.length);

  for (const reading of [{ text, offsetOf: Number }, unescaped(text)]) {
    const letters = foldSpaces(reading.text);
    for (const length of lengths) {
      for (let start = 0, end = length; end <= letters.length; start++, end++) {
        if (!runs.has(letters.slice(start, end))) continue;
        const neighbours = letters.charAt(start - 1) + letters.charAt(end);
        if (length < WHOLE_WORD_BELOW && /[a-z\d_]/.test(neighbours)) continue;
        isHidden.fill(1, reading.offsetOf(start), reading.offsetOf(end));
      }
    }
  }
  return text
    .slice(0, MAX_LENGTH)
    .replace(/[^]/g, (character, at: number) =>
      isHidden[at] ? (isHidden[at - 1] ? "" : HIDDEN) : character,
    );
}

function runsOf(secrets: readonly string[]): Set<string> {
  const runs = new Set<string>();
  for (const secret of secrets.filter(Boolean)) {
    // Escaped too, for a text that escapes it twice.
    const spellings = new Set([
      secret,
      encodeURIComponent(Buffer.from(secret).toString()),
      JSON.stringify(secret).slice(1, -1),
    ]);
    for (const spelling of [...spellings].map(foldSpaces)) {
      const length = Math.min(RUN, spelling.length);
      for (let at = 0; at + length <= spelling.length; at++) {
        runs.add(spelling.slice(at, at + length));
      }
    }
  }
  return runs;
}

/** A form spells a space as a plus. */
function foldSpaces(text: string): string {
  return text.replaceAll("+", " ");
}

function unescaped(source: string): Reading {
  const offsets: number[] = [];
  const text = source.replace(CHARACTER, (spelling, at: number) => {
    const character = spelling.length === 1 ? spelling : unescape(spelling.toLowerCase());
    offsets.push(...Array<number>(character.length).fill(at));
    return character;
  });
  return { text, offsetOf: (index) => offsets[index] ?? source.length };
}

function unescape(escape: string): string {
  if (escape.startsWith("%")) return Buffer.from(escape.replaceAll("%", ""), "hex").toString();
  const code = /^(?:\\u|&#)(\w+)/.exec(escape.replace("\\u", "\\ux"))?.[1];
  return code ? String.fromCharCode(Number(`0${code}`)) : (NAMED[escape] ?? escape.slice(1));
}
