import { HIDDEN } from "../../text/printable.js";

/** A shorter token may be part of an ordinary word, which hiding it would garble. */
const MIN_HIDDEN_LENGTH = 8;
const MIN_PIECE_LENGTH = 16;
const PERCENT = 0x25;

/** Finds a token that a server has echoed, however often it was percent-encoded on the way. */
export class TokenEcho {
  readonly #asIs: Pattern;
  readonly #decoded: Pattern;

  constructor(token: string) {
    this.#asIs = new Pattern(codesOf(token));
    this.#decoded = new Pattern(decode(Buffer.from(token).toString("latin1")).codes);
  }

  isIn(text: string): boolean {
    return this.replace(text, "") !== text;
  }

  /** Takes time linear in the text. A regular expression fails on a token of some thousand characters. */
  replace(text: string, replacement: string): string {
    const { codes, starts } = decode(text);
    const spans = this.#decoded
      .find(codes)
      .map((span) => span.map((i) => starts[i] ?? text.length));
    const rest = splice(text, spans, replacement);
    // Also as it is, since a stray "%" before the token was decoded together with its start.
    return splice(rest, this.#asIs.find(codesOf(rest)), replacement);
  }
}

/** Text for an error, without these tokens or a long piece of one: servers cut short what they echo. */
export function hideTokens(text: string, tokens: readonly string[]): string {
  const isPiece = (word: string): boolean =>
    tokens.some((token) =>
      word.length < MIN_PIECE_LENGTH ? token === word : token.includes(word),
    );
  return tokens
    .filter((token) => token.length >= MIN_HIDDEN_LENGTH)
    .reduce((rest, token) => new TokenEcho(token).replace(rest, HIDDEN), text)
    .replace(/[\w-]+/g, (word) => (isPiece(word) ? HIDDEN : word));
}

/** The Knuth-Morris-Pratt search, which unlike `indexOf` is linear for any pattern. */
class Pattern {
  readonly #codes: readonly number[];
  /** For each length matched, the longest shorter match that ends at the same place. */
  readonly #fallbacks = [0, 0];

  constructor(codes: readonly number[]) {
    this.#codes = codes;
    let matched = 0;
    for (const code of codes.slice(1)) this.#fallbacks.push((matched = this.#step(matched, code)));
  }

  /** The start and end of each match. */
  find(codes: readonly number[]): number[][] {
    const spans: number[][] = [];
    let matched = 0;
    codes.forEach((code, i) => {
      matched = this.#step(matched, code);
      if (matched < this.#codes.length) return;
      spans.push([i + 1 - matched, i + 1]);
      matched = 0;
    });
    return spans;
  }

  #step(matched: number, code: number): number {
    while (matched > 0 && this.#codes[matched] !== code) matched = this.#fallbacks[matched] ?? 0;
    return this.#codes[matched] === code ? matched + 1 : 0;
  }
}

function codesOf(text: string): number[] {
  return Array.from({ length: text.length }, (_, i) => text.charCodeAt(i));
}

/** Percent-decodes until no escape is left, and notes where in the text each character began. */
function decode(text: string): { codes: number[]; starts: number[] } {
  const codes: number[] = [];
  const starts: number[] = [];
  for (let i = 0; i < text.length; i++) {
    codes.push(text.charCodeAt(i));
    starts.push(i);
    while (codes.at(-3) === PERCENT) {
      const hex = String.fromCharCode(...codes.slice(-2));
      if (!/^[\da-f]{2}$/i.test(hex)) break;
      codes.splice(-3, 3, parseInt(hex, 16));
      starts.length = codes.length;
    }
  }
  return { codes, starts };
}

function splice(text: string, spans: number[][], replacement: string): string {
  const edges = [0, ...spans.flat()];
  return edges
    .flatMap((start, i) => (i % 2 === 0 ? text.slice(start, edges[i + 1]) : []))
    .join(replacement);
}
