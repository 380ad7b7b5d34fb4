import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { parseChallenges } from "../../../src/protocol/challenge.ts";
import { parseRetryAfterMs } from "../../../src/async/backoff.ts";

describe("WWW-Authenticate", () => {
  it.each([
    [null, []],
    ["Bearer", [["bearer", {}]]],
    [
      'Bearer Error="a \\"b\\", c=d", max_age=5',
      [["bearer", { error: 'a "b", c=d', max_age: "5" }]],
    ],
    [
      'Negotiate abc==, Basic, DPoP algs="ES256"',
      [
        ["negotiate", {}],
        ["basic", {}],
        ["dpop", { algs: "ES256" }],
      ],
    ],
    [
      "Negotiate abc, Bearer",
      [
        ["negotiate", {}],
        ["bearer", {}],
      ],
    ],
    [
      'Bearer realm="x" resource_metadata=https://a.example/m?x=1',
      [["bearer", { realm: "x", resource_metadata: "https://a.example/m?x=1" }]],
    ],
    ['Bearer constructor="a"', [["bearer", { constructor: "a" }]]],
  ])("reads %s", (header, expected) => {
    expect(
      parseChallenges(header).map(({ scheme, parameters }) => [scheme, Object.entries(parameters)]),
    ).toEqual(expected.map(([scheme, parameters]) => [scheme, Object.entries(parameters)]));
  });

  it("reads back whatever is written by the rules", () => {
    const word = fc.stringMatching(/^[a-z][a-z_]{0,8}$/);
    const challenge = fc.record({ scheme: word, parameters: fc.dictionary(word, fc.string()) });
    const write = ({ scheme, parameters }) =>
      `${scheme} ${Object.entries(parameters).map(([name, value]) => `${name}="${value.replace(/["\\]/g, "\\$&")}"`)}`;
    fc.assert(
      fc.property(fc.array(challenge), (challenges) => {
        expect(parseChallenges(challenges.map(write).join(", "))).toEqual(challenges);
      }),
    );
  });
});

describe("Retry-After", () => {
  it.each([
    ["120", 120_000],
    ["Sun, 06 Nov 1994 08:49:37 GMT", 37_000],
    ["Sunday, 06-Nov-94 08:49:37 GMT", 37_000],
    ["Sun Nov  6 08:49:37 1994", 37_000],
    ["Sun, 06 Nov 1994 08:00:00 GMT", 0],
    ["-5", undefined],
    ["soon 1", undefined],
    [null, undefined],
  ])("reads %s as %s", (header, ms) => {
    vi.useFakeTimers({ now: Date.UTC(1994, 10, 6, 8, 49) });
    expect(parseRetryAfterMs(header)).toBe(ms);
  });

  it("is never negative or NaN", () => {
    fc.assert(
      fc.property(
        fc.constantFrom("", "Sun "),
        fc.string(),
        (day, rest) => (parseRetryAfterMs(day + rest) ?? 0) >= 0,
      ),
    );
  });
});
