import { inspect } from "node:util";
import { MemoryStorage, PasswordGrant } from "grantline";
import { describe, expect, it } from "vitest";
import { cannedClient, raw } from "../../support/canned.js";
import { useFakeClock, withTimePassing } from "../../support/fake-server.js";
import { failureOf } from "../../support/helpers.js";

const show = (value) => inspect(value, { depth: Infinity, showHidden: true });
const settings = { clientSecret: "s3cret/client+", username: "u", password: 's3cret "pass" word' };

describe("no secret shows", () => {
  it("in console.log of tokens or of a client", async () => {
    const reply = {
      access_token: "s3cret1",
      refresh_token: "s3cret2",
      id_token: "s3cret3",
      user: { token: "s3cret4" },
    };
    const { oauth2 } = cannedClient(
      reply,
      { ...settings, storage: new MemoryStorage() },
      PasswordGrant,
    );
    const tokens = await oauth2.authorize();

    expect(show([tokens, oauth2])).not.toContain("s3cret");
    expect(show(tokens)).toContain("Bearer");
    expect(tokens.extra.user.token).toBe("s3cret4");
    expect(() => (tokens.extra.user.token = "")).toThrow(TypeError);
  });

  const echo = ({ body, headers, form }) =>
    `${body} ${headers.authorization} ${JSON.stringify(form)} ${form.password}`;
  it.each([
    [
      "a description that echoes the request",
      (call) => ({ error: "no", error_description: echo(call) }),
    ],
    ["a page that echoes the request", (call) => raw(`<html>${echo(call)}`, 400)()],
    [
      "a transport's error",
      (call) => Promise.reject(Object.assign(new Error(echo(call)), { call })),
    ],
    ["a reply that was cut short", raw('{"access_token":"s3cret')],
    ["a failing reply that was cut short", raw('{"refresh_token":"s3cret', 400)],
    ["a bare token", raw("s3cret")],
    ["an unknown token type", { access_token: "s3cret", token_type: "mac" }],
    [
      "an error beside a token",
      { access_token: "s3cret", error: "no", error_description: "Not s3cret" },
    ],
  ])("in the error or the log for %s", async (_name, answer) => {
    useFakeClock();
    const lines = [];
    const log = (line) => lines.push(line);
    const { oauth2, calls } = cannedClient(
      answer,
      { ...settings, logger: { debug: log, warn: log } },
      PasswordGrant,
    );
    const output = show([await withTimePassing(failureOf(oauth2.authorize())), lines]);

    expect(lines).not.toEqual([]);
    expect(output).not.toContain("s3cret");
    expect(output).not.toContain(calls[0].headers.authorization.slice("Basic ".length));
  });

  it("and a short secret garbles no error code", async () => {
    const answer = { error: "invalid_client", error_description: "invalid client" };
    const error = await failureOf(
      cannedClient(answer, { clientSecret: "client" }).oauth2.authorize(),
    );
    expect(error).toMatchObject({ code: "invalid_client", description: "invalid [redacted]" });
  });
});

it("a server's text cannot drive a terminal", async () => {
  const answer = { error: "no\u001b[2J", error_description: "a\u009b31m\r\nb\u202e" };
  const error = await failureOf(cannedClient(answer).oauth2.authorize());
  expect(error.message).toMatch(/ answered no \[2J: a 31m b$/);
});
