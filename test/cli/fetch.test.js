import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { startApi } from "../support/api.js";
import { serve } from "../support/helpers.js";
import { SERVICE } from "../support/provider.js";
import { approve, newWorld, useCommand } from "./harness.js";

useCommand();

async function signedInWorld(handler) {
  const world = await newWorld();
  await world.client().authorize();
  const api = await startApi(world.server, handler);
  onTestFinished(api.close);
  return { ...world, api };
}

describe("grantline fetch", () => {
  it("sends the method, headers and body, from a flag or a file", async () => {
    const { api, run, directory } = await signedInWorld(({ method, headers, body }) => ({
      json: [method, headers["content-type"], headers["x-a"], body],
    }));
    const file = join(directory, "body");
    writeFileSync(file, '{"é": 1}');
    const results = await Promise.all([
      run(["fetch", api.url, "-d", "a=1", "-H", "X-A: b:c"]),
      run(["fetch", api.url, "-d", `@${file}`, "-X", "patch"]),
      run(["fetch", api.url, "-d", "a=1", "-d", `@${file}`, "-d", "b=2"]),
    ]);
    expect(results.map(({ stdout }) => JSON.parse(stdout))).toEqual([
      ["POST", "application/x-www-form-urlencoded", "b:c", "a=1"],
      ["PATCH", "application/json", null, '{"é": 1}'],
      ["POST", "application/x-www-form-urlencoded", null, 'a=1&{"é": 1}&b=2'],
    ]);
  });

  it("refreshes after a 401, and sends a body from stdin again", async () => {
    const { server, api, start } = await signedInWorld(({ body }) => ({ body }));
    server.invalidateAccessTokens();
    const command = start(["fetch", api.url, "-d", "@-"]);
    command.child.stdin.end("piped");
    expect(await command.done).toMatchObject({ code: 0, stdout: "piped", stderr: "" });
    expect(api.counts).toEqual({ refused: 1, accepted: 1 });
  });

  it("passes bytes on as they are, with exit code 5 for an HTTP error", async () => {
    const body = Buffer.from([0x1b, 0xff, 0, 13, 10]);
    const { api, run } = await signedInWorld(() => ({ status: 404, body }));
    const [plain, json] = await Promise.all([
      run(["fetch", `${api.url}/a?key=b`]),
      run(["fetch", api.url, "--json"]),
    ]);
    const stderr = `grantline: ${api.url}/a answered 404 Not Found.\n`;
    expect(plain).toMatchObject({ code: 5, bytes: body, stderr });
    expect(JSON.parse(json.stdout)).toMatchObject({ status: 404, bodyBase64: "G/8ADQo=" });
    expect(JSON.parse(json.stderr).error.code).toBe("http_error");
  });

  it.each([
    [
      "its reader goes",
      0,
      /^$/,
      ({ stdout }, response) => {
        stdout.destroy();
        const timer = setInterval(() => response.write("more"), 10);
        onTestFinished(() => clearInterval(timer));
      },
    ],
    ["the server goes", 4, /broke off/, (_child, response) => response.destroy()],
    ["Ctrl-C is pressed", 130, /^grantline: Interrupted/, (child) => child.kill("SIGINT")],
  ])("streams a body that has no end, until %s", async (_what, code, message, end) => {
    const { start } = await signedInWorld();
    let open;
    const { url } = await serve((_request, response) => void (open = response).write("first"));
    const command = start(["fetch", url]);
    await command.shows(/first/);
    end(command.child, open);
    expect(await command.done).toMatchObject({ code, stderr: expect.stringMatching(message) });
  });

  it("ends on a signal while nobody reads its output", async () => {
    const { api, start } = await signedInWorld(() => ({ body: "a".repeat(2 ** 22) }));
    // With --json the body is one write, so its first bytes show that the rest is waiting.
    const { child, done } = start(["fetch", api.url, "--json"]);
    await new Promise((resolve) => child.stdout.once("data", () => resolve(child.stdout.pause())));
    child.kill("SIGTERM");
    const { code, stderr } = await done;
    expect(code).toBe(143);
    expect(JSON.parse(stderr).error.code).toBe("cancelled");
  });

  it.each([401, 403])("shows the challenge of a %i, without the token", async (status) => {
    const { api, run } = await signedInWorld(({ headers }) => ({
      status,
      headers: {
        "www-authenticate": `Bearer error="no_good", error_description="Not ${headers.authorization}", scope="write"`,
      },
    }));
    const { code, stderr } = await run(["fetch", api.url]);
    expect(code).toBe(5);
    expect(stderr).toContain('no_good: Not Bearer [redacted] (it asks for the scope "write")');
  });

  it("tells the story of a refresh with --verbose, and no secret", async () => {
    const { server, api, run, client } = await signedInWorld();
    const old = await client().getTokens();
    server.invalidateAccessTokens();
    const { stderr } = await run(["fetch", api.url, "--verbose"]);
    expect(stderr).toMatch(/tokens-.*lock.*refused.*grant_type=refresh_token.*answered 200\n$/s);
    for (const { accessToken, refreshToken, idToken } of [old, await client().getTokens()]) {
      for (const secret of [accessToken, refreshToken, idToken])
        expect(stderr).not.toContain(secret);
    }
  });

  it("gives each --api its own token from one sign-in, and only at its own origin", async () => {
    const { server, start, run, directory } = await newWorld();
    const api = await startApi(server, (_request, { aud }) => ({ body: aud }));
    onTestFinished(api.close);
    const apis = {
      notes: { resource: api.url, scope: "read" },
      mail: { resource: "https://mail.example.com", scope: "write" },
    };
    const env = { GRANTLINE_CONFIG: join(directory, "oauth.json") };
    writeFileSync(env.GRANTLINE_CONFIG, JSON.stringify({ apis }));
    await approve(start(["login"], { env, inProcess: true }));

    const [status, notes, mail, astray] = await Promise.all(
      [
        "status --api mail",
        `fetch ${api.url} --api notes`,
        "token --api mail --json",
        `fetch ${api.url} --api mail`,
      ].map((line) => run(line.split(" "), { env })),
    );
    expect(status).toMatchObject({ code: 0, stdout: expect.stringContaining("on first use") });
    expect(notes.stdout).toBe(api.url);
    expect(JSON.parse(mail.stdout).scopes).toEqual(["write"]);
    expect(astray.code).toBe(2);
    expect(server.counts).toMatchObject({ signIns: 1, refreshes: 2, revokedGrants: 0 });
  });

  it("keeps each Set-Cookie header with --json", async () => {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2026 07:28:00 GMT", "b=2"];
    const { api, run } = await signedInWorld(() => ({ headers: { "set-cookie": cookies } }));
    const { stdout } = await run(["fetch", api.url, "--json"]);
    expect(JSON.parse(stdout).headers["set-cookie"]).toEqual(cookies);
  });

  it("gives up on a silent API after --timeout", async () => {
    const { api, run } = await signedInWorld(() => new Promise(() => undefined));
    const { code, stderr } = await run(["fetch", api.url, "--timeout", "0.05"]);
    expect(code).toBe(4);
    expect(stderr).toContain("within 50 ms (--timeout)");
  });

  it("gives the token to no origin but the resource's, unless told to", async () => {
    const { run } = await newWorld();
    const other = await serve(() => ({ body: "other" }));
    const api = await serve(() => ({ status: 302, headers: { location: other.url } }));
    const env = {
      GRANTLINE_GRANT: "client-credentials",
      GRANTLINE_CLIENT_ID: SERVICE.clientId,
      GRANTLINE_CLIENT_SECRET: SERVICE.clientSecret,
      GRANTLINE_SCOPE: "api",
      GRANTLINE_RESOURCE: `${api.url}/v1`,
    };
    const refused = await run(["fetch", other.url], { env });
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("--allow-origin") });
    expect(other.requests).toEqual([]);

    await run(["fetch", api.url], { env });
    await run(["fetch", other.url, "--allow-origin", other.url], { env });
    const { authorization } = api.requests[0].headers;
    expect(authorization).toMatch(/^Bearer /);
    expect(other.requests.map((r) => r.headers.authorization)).toEqual([undefined, authorization]);
  });
});
