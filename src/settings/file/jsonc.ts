const MAX_DEPTH = 32;

// \s takes in the no-break spaces and stray byte-order marks that come with pasted text.
const BLANK = /[\s\u200b]+|(?:\/\/|#).*|\/\*[^]*?\*\//y;
const STRING = /"(?:[^"\\\r\n]|\\.)*"/y;
const WORD = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;

/**
 * Parses JSON that may have comments and trailing commas. Unlike `JSON.parse`, it refuses a key
 * that is given twice, and its errors give a line and never quote a value, which may be a secret.
 */
export function parseJsonc(text: string): unknown {
  let offset = 0;

  function fail(problem: string, at = offset): never {
    throw new SyntaxError(`line ${lineAt(text, at)}: ${problem}`);
  }

  function expected(what: string): never {
    if (offset === text.length) fail(`the file ends where ${what} should be.`);
    if (text.startsWith("/*", offset)) fail("a comment is not closed.");
    if (text.startsWith("```", offset)) fail("remove Markdown's code fence (```).");
    const isOtherQuote = /['`“”„‟‘’«»]/.test(text.charAt(offset));
    fail(isOtherQuote ? `use straight double quotes (").` : `expected ${what}.`);
  }

  function match(pattern: RegExp): string | undefined {
    pattern.lastIndex = offset;
    const found = pattern.exec(text)?.[0];
    offset += found?.length ?? 0;
    return found;
  }

  function peek(): string | undefined {
    while (match(BLANK));
    return text[offset];
  }

  function take(mark: string): boolean {
    const isNext = peek() === mark;
    if (isNext) offset++;
    return isNext;
  }

  function readString(): string {
    const literal = match(STRING) ?? fail(`a string is not closed by a straight double quote (").`);
    try {
      return JSON.parse(literal) as string;
    } catch {
      fail("a string has a control character or a bad escape. Write a backslash as \\\\.");
    }
  }

  function readList<Item>(close: string, readItem: () => Item): Item[] {
    const items: Item[] = [];
    while (!take(close)) {
      items.push(readItem());
      if (!take(",") && peek() !== close) expected(`a comma or ${close}`);
    }
    return items;
  }

  function readObject(depth: number): object {
    const keys = new Map<string, number>();
    const readMember = (): [string, unknown] => {
      if (peek() !== '"') expected("a key in double quotes");
      const key = readString();
      const first = keys.get(key);
      if (first !== undefined) fail(`"${key}" is already set on line ${lineAt(text, first)}.`);
      if (key === "__proto__") fail(`"__proto__" cannot be a key.`);
      keys.set(key, offset);
      if (!take(":")) expected("a colon");
      return [key, readValue(depth)];
    };
    return Object.fromEntries(readList("}", readMember));
  }

  function readValue(depth: number): unknown {
    if (depth > MAX_DEPTH) fail(`values are nested more than ${MAX_DEPTH} deep.`);
    if (take("{")) return readObject(depth + 1);
    if (take("[")) return readList("]", () => readValue(depth + 1));
    if (peek() === '"') return readString();
    return JSON.parse(match(WORD) ?? expected("a JSON value"));
  }

  const value = readValue(0);
  if (peek() !== undefined) expected("the end of the file");
  return value;
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n?|\n/).length;
}
