import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { manifest } from "../../scripts/entry-points.js";
import { appClient, DEEP_LINK, SERVICE } from "../support/provider.js";
import { denyDevice, signIn } from "../support/scripted-user.js";
import { approve, codeShownBy, newShell, newWorld, pageShownBy, useCommand } from "./harness.js";

useCommand();
const onLinux = it.runIf(process.platform === "linux");

describe("grantline", () => {
  it("prints its help and version to stdout, and a failure to stderr", async () => {
    const { run } = newShell();
    const [help, version, failure] = await Promise.all(
      [["--help"], ["--version"], ["token", "--json"]].map((args) => run(args)),
    );
    expect(help).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Usage: /) });
    expect(version.stdout).toBe(`${manifest.version}\n`);
    expect(failure).toMatchObject({ code: 2, stdout: "" });
    expect(JSON.parse(failure.stderr).error.message).toContain("No server is named");
  });
});

describe("grantline login", () => {
  it("uses the device grant with no display, and the other commands find its tokens", async () => {
    const { server, start, run, client } = await newWorld();
    const login = await approve(start(["login"]));
    expect(login).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Signed in\./) });
    expect(login.stderr).toMatch(/\d:\d\d left\.\n$/);
    expect(login.stderr).not.toContain("\x1b");

    const { accessToken, refreshToken, idToken } = await client().getTokens();
    const calls = server.requests.length;
    const [token, text, json, other] = await Promise.all(
      [["token"], ["status"], ["status", "--json"], ["status", "--account", "b"]].map((a) =>
        run(a),
      ),
    );
    expect(server.requests).toHaveLength(calls);
    expect(token).toMatchObject({ code: 0, stdout: `${accessToken}\n`, stderr: "" });
    expect(text.stdout).toMatch(/User +demo-user\n.*\n +Token +Bearer, expires in \d+ min/);
    expect(JSON.parse(json.stdout)).toMatchObject({ signedIn: true, canRefresh: true });
    expect(other.code).toBe(3);
    for (const secret of [accessToken, refreshToken, idToken]) {
      expect(login.stdout + text.stdout + json.stdout).not.toContain(secret);
    }

    const logout = await run(["logout", "--json"]);
    expect(JSON.parse(logout.stdout)).toEqual({ hadTokens: true, revoked: true });
    expect(await server.provider.RefreshToken.find(refreshToken)).toBeUndefined();
    expect(await client().getTokens()).toBeUndefined();
  });

  onLinux("opens the browser where there is one", async () => {
    const { start, directory } = await newWorld();
    const BROWSER = join(directory, "browser");
    writeFileSync(BROWSER, `#!/bin/sh\necho "$1" > "$0.url"\n`, { mode: 0o755 });
    const login = start(["login"], { env: { BROWSER } });
    const page = await pageShownBy(login);
    await vi.waitFor(
      () => expect(readFileSync(`${BROWSER}.url`, "utf8").trim()).toBe(page),
      20_000,
    );
    await signIn(page);
    expect((await login.done).code).toBe(0);
  });

  const clients = ["native", "confidential"].map((client_id) => ({
    ...appClient,
    client_id,
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code"],
  }));
  it.each([
    ["the server lacks", false, /^To sign in/],
    ["the client may not use", true, /^The device grant was refused/],
  ])("prints the page's address if %s the device grant", async (_why, enabled, opening) => {
    const { start } = await newWorld({ clients, features: { deviceFlow: { enabled } } });
    const login = start(["login"]);
    await signIn(await pageShownBy(login));
    const { code, stderr } = await login.done;
    expect(code).toBe(0);
    expect(stderr).toMatch(opening);
    expect(stderr).not.toContain("warning");
  });

  it("takes a pasted address for a redirect that it cannot listen on", async () => {
    const { start } = await newWorld();
    const login = start(["login", "--grant", "code", "--redirect-uri", DEEP_LINK]);
    login.child.stdin.write(`${await signIn(await pageShownBy(login))}\n`);
    expect((await login.done).code).toBe(0);
  });

  it("registers a client, and drops it with logout --forget-client", async () => {
    const { start, run, directory } = await newWorld();
    const env = { GRANTLINE_CLIENT_ID: "" };
    const clients = () => readdirSync(directory).filter((name) => /^client.*json$/.test(name));
    await approve(start(["login"], { env, inProcess: true }));
    expect(clients()).toHaveLength(1);
    await run(["logout", "--forget-client"], { env });
    expect(clients()).toHaveLength(0);
  });

  it.each([
    ["Ctrl-C on the device screen", "device", 130, (login) => login.child.kill("SIGINT")],
    ["SIGTERM at the browser", "code", 143, (login) => login.child.kill("SIGTERM")],
    ["a denial", "device", 1, async (login) => denyDevice(await codeShownBy(login))],
  ])("keeps the old tokens after %s", async (_what, grant, exitCode, end) => {
    const { start, client } = await newWorld();
    const old = await client().authorize();
    const login = start(["login", "--grant", grant], { inProcess: exitCode === 1 });
    await login.shows(/To sign in/);
    await end(login);
    const { code, stdout, stderr } = await login.done;
    expect({ code, stdout }).toEqual({ code: exitCode, stdout: "" });
    expect(stderr.match(/^grantline: /gm)).toHaveLength(1);
    expect(await client().getTokens()).toEqual(old);
  });

  it("fails if the tokens cannot be saved", async () => {
    const { start, directory } = await newWorld();
    const store = join(directory, "store");
    const login = start(["login", "--store-dir", store]);
    await codeShownBy(login);
    writeFileSync(store, "a file where the folder should be");
    expect(await approve(login)).toMatchObject({ code: 6, stdout: "" });
  });

  onLinux("says so when the default store has no keychain", async () => {
    const { start } = await newWorld();
    const env = { GRANTLINE_STORE: "", GRANTLINE_STORE_DIR: "" };
    const { code, stderr } = await approve(start(["login"], { env }));
    expect(code).toBe(0);
    expect(stderr).toMatch(/warning: No keychain .* unencrypted/);
    expect((await start(["accounts"], { env }).done).stdout).toContain("demo-user");
  });

  it("uses client credentials from a file and the environment", async () => {
    const { server } = await newWorld();
    const { run, directory } = newShell({ GRANTLINE_CLIENT_SECRET: `${SERVICE.clientSecret}\r\n` });
    const file = join(directory, "p2.json");
    const settings = { client_id: SERVICE.clientId, token_uri: `${server.issuer}/token` };
    writeFileSync(file, JSON.stringify(settings));
    const flags = ["--config", file, "--grant", "client-credentials"];

    expect((await run(["login", ...flags])).code).toBe(0);
    expect((await run(["token", ...flags])).stdout).toMatch(/^\S+\n$/);
    expect(server.counts.clientCredentials).toBe(1);
    const unkept = await run(["login", ...flags, "--store", "memory"]);
    expect(unkept.stderr).toContain("not kept between commands");
  });
});
