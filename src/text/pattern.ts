/** The Knuth-Morris-Pratt search, which unlike `indexOf` takes linear time for any pattern. */
export class Pattern {
  readonly #pattern: string;
  /** For each length matched, the longest shorter match that ends at the same place. */
  readonly #fallbacks = [0, 0];

  constructor(pattern: string) {
    this.#pattern = pattern;
    for (let at = 1, matched = 0; at < pattern.length; at++) {
      this.#fallbacks.push((matched = this.#step(matched, pattern.charAt(at))));
    }
  }

  /** The start and end of each match. */
  *find(text: string): Generator<[start: number, end: number]> {
    for (let at = 0, matched = 0; at < text.length; at++) {
      matched = this.#step(matched, text.charAt(at));
      if (matched < this.#pattern.length) continue;
      yield [at + 1 - matched, at + 1];
      matched = 0;
    }
  }

  #step(matched: number, character: string): number {
    while (matched > 0 && this.#pattern[matched] !== character) {
      matched = this.#fallbacks[matched] ?? 0;
    }
    return this.#pattern[matched] === character ? matched + 1 : 0;
  }
}
