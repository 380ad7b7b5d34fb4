import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { redact, sampleOf } from "../../../src/protocol/http/redact.js";

const hex = (character) => character.charCodeAt(0).toString(16).padStart(2, "0");
const SPELLINGS = {
  "as it is": (text) => text,
  "in a URL": encodeURIComponent,
  "in a URL within a URL": (text) => encodeURIComponent(encodeURIComponent(text)),
  "in lower-case escapes": (text) => text.replace(/\W/g, (character) => `%${hex(character)}`),
  "with all of it escaped": (text) => text.replace(/./g, (character) => `%${hex(character)}`),
  "in PHP's JSON": (text) => text.replaceAll("/", "\\/"),
  "in .NET's JSON": (text) => text.replace(/\W/g, (character) => `\\u00${hex(character)}`),
  "in HTML": (text) => text.replace(/\W/g, (character) => `&#x${hex(character)};`),
};

describe.each([
  ["short", "a/b+c="],
  [
    "long",
    `a/b+${randomBytes(6000)
      .toString("base64")
      .replace(/(.{9})/g, "$1/")}==`,
  ],
])("a %s secret", (_size, secret) => {
  it.each(Object.entries(SPELLINGS))("is hidden %s", (_name, spell) => {
    for (const scrub of [redact, sampleOf]) {
      expect(scrub(`Not (${spell(secret)}) again`, [secret])).toBe("Not ([redacted]) again");
    }
  });
});

it("a token that was cut short is hidden", () => {
  const token = randomBytes(300).toString("hex");
  expect(redact(`Not ${token.slice(0, 40)}...`, [token])).toBe("Not [redacted]...");
});

it("a large text with many secrets that nearly match is handled", () => {
  const secrets = Array.from({ length: 20_000 }, (_, index) => `${"a".repeat(14)}${index}`);
  expect(redact("a".repeat(2 ** 20), secrets)).toBe(`${"a".repeat(300)}…`);
  expect(sampleOf("<".repeat(2 ** 20), secrets)).toBe(`${"<".repeat(200)}…`);
});
