import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseJsonc } from "../../../src/settings/file/jsonc.ts";

const values = fc
  .jsonValue({ maxDepth: 4, stringUnit: "binary" })
  .map((value) => JSON.stringify(value))
  .filter((text) => !text.includes('"__proto__"'))
  .map((text) => JSON.parse(text));

const fillers = fc.infiniteStream(
  fc.constantFrom("", " ", "\r\n", "\t", "\u00a0", '// a "b",\n', "/* } ** \n */", "# [\r"),
);

/** JSON with filler around each token, and a comma after each last item. */
function untidy(value, gap) {
  const list = (items) => items.map((item) => `${item},`).join("") + gap();
  if (Array.isArray(value)) return `${gap()}[${list(value.map((v) => untidy(v, gap)))}]${gap()}`;
  if (value === null || typeof value !== "object") return gap() + JSON.stringify(value) + gap();
  const members = Object.entries(value).map(([k, v]) => `${untidy(k, gap)}:${untidy(v, gap)}`);
  return `${gap()}{${list(members)}}${gap()}`;
}

function attempt(parse, text) {
  try {
    return { value: parse(text) };
  } catch (error) {
    return { error };
  }
}

describe("parseJsonc", () => {
  it("gives the same value with any comments, spacing and trailing commas", () => {
    fc.assert(
      fc.property(values, fillers, (value, gaps) => {
        expect(parseJsonc(untidy(value, () => gaps.next().value))).toEqual(value);
      }),
    );
  });

  it("agrees with JSON.parse on what is JSON, once comments and commas are ruled out", () => {
    const pieces = fc.constantFrom(...'[]{}:,"\\-.e01 '.split(""), '"a"', "true", "null");
    const texts = fc
      .array(pieces, { maxLength: 6 })
      .map((parts) => parts.join(""))
      .filter((text) => !/, *[\]}]/.test(text));
    fc.assert(
      fc.property(texts, (text) => {
        expect(attempt(parseJsonc, text).value).toEqual(attempt(JSON.parse, text).value);
      }),
      { numRuns: 5000 },
    );
  });

  it("names a line, and quotes no value, wherever a file is damaged", () => {
    const text = '{\n"id": "a",\n"secret": "hunter2",\n"list": [1, {"b": null}]\n}';
    const damage = fc.constantFrom("", '"', "\\", "{", "]", ",", ":", "\n", "/*", "”", "\x1b");
    fc.assert(
      fc.property(fc.nat(text.length), fc.nat(3), damage, (at, cut, insert) => {
        const { error } = attempt(parseJsonc, text.slice(0, at) + insert + text.slice(at + cut));
        fc.pre(error !== undefined);
        expect(error.message).toMatch(/^line [1-6]: /);
        expect(error.message).not.toMatch(/hun|ter2/);
      }),
      { numRuns: 1000 },
    );
  });

  it("leaves comment marks inside strings alone", () => {
    expect(parseJsonc('["https://a/*b*/#c", "\\"//"]')).toEqual(["https://a/*b*/#c", '"//']);
  });

  it.each([
    ["a string", `"${"a\\n".repeat(340_000)}`, /string is not closed/],
    ["a comment", "/* ".repeat(340_000), /comment is not closed/],
    ["brackets", "[".repeat(1_000_000), /nested more than 32/],
  ])("refuses a megabyte of %s left open", (_name, text, message) => {
    expect(() => parseJsonc(text)).toThrow(message);
  });
});
