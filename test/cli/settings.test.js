import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { serve } from "../support/helpers.js";
import { newShell } from "./harness.js";

const USER = { username: "u", password: "p" };

/** Runs `token` with a settings file, against a server that gives `reply` to anybody. */
async function token(file, flags = [], reply = { json: { access_token: "AT" } }) {
  const { url, requests } = await serve(() => reply);
  const { run, directory } = newShell();
  const path = join(directory, "oauth.json");
  writeFileSync(path, JSON.stringify({ clientId: "a", authorizeUrl: url, tokenUrl: url, ...file }));
  return { requests, ...(await run(["token", "--config", path, ...flags])) };
}

describe("the command's settings", () => {
  it.each([
    [USER, { grant_type: "password", ...USER }],
    [{ grantType: "urn:own" }, { grant_type: "urn:own" }],
  ])("choose the grant that takes %j", async (file, form) => {
    expect(await token(file)).toMatchObject({ code: 0, stdout: "AT\n", requests: [{ form }] });
  });

  it.each([
    [USER, ["--grant", "code"], 'oauth.json: "username" is for --grant password, not code'],
    [{ username: "u" }, [], /needs "username" and "password" in \S+oauth.json/],
    [{ grantType: "authorization_code" }, [], /oauth.json: "grantType" .* use --grant/],
    [{}, ["--grant", "implicit"], "--grant must be"],
    [{}, ["--client-auth", "basic"], "grantline: --client-auth must be"],
    [{}, ["--client-auth", "client_secret_jwt"], "GRANTLINE_CLIENT_SECRET is needed"],
    [{ clientAuth: "basic" }, [], 'oauth.json: "clientAuth" must be'],
  ])("are refused by the name that was used: %j %j", async (file, flags, problem) => {
    const { code, stderr } = await token(file, flags);
    expect(code).toBe(2);
    expect(stderr).toMatch(problem);
  });

  it("are not renamed in a server's words", async () => {
    const json = { error: "invalid_scope", error_description: 'Bad "scope"' };
    expect((await token(USER, [], { status: 400, json })).stderr).toContain('Bad "scope"');
  });

  it.each([
    [{}, "set GRANTLINE_CLIENT_SECRET; if not, check --client-id."],
    [{ clientSecret: "a/b" }, '"basicEncoding" goes in the --config file.'],
  ])("are named in advice as the command takes them: %j", async (file, advice) => {
    const json = { error: "invalid_client", error_description: "No." };
    expect((await token({ ...USER, ...file }, [], { status: 401, json })).stderr).toContain(advice);
  });

  it("name the flag for what a file cannot set", async () => {
    const { stderr } = await token({ ...USER, grant: "client_credentials" });
    expect(stderr).toContain(`"grant" cannot be set in a file: pass --grant.`);
  });

  it("point a client with a secret to its own grant", async () => {
    const { code, stderr } = await token({ clientSecret: "s" });
    expect(code).toBe(3);
    expect(stderr).toContain("--grant client-credentials");
  });
});
