import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { CodeGrant, FileStorage } from "grantline";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { bundleScript } from "../support/bundle.js";
import { failureOf, serve, temporaryDirectory } from "../support/helpers.js";

const run = promisify(execFile);
let notes;

beforeAll(async () => {
  notes = await bundleScript(new URL("../../examples/cli/notes.js", import.meta.url));
});
afterAll(() => notes.remove());

it("runs the example CLI through a sign-in, a refresh and a sign-out", async () => {
  const { stdout } = await run(process.execPath, ["examples/cli/demo.js", notes.path]);
  expect(stdout).toMatch(/login" first.*Signed in as.*Buy milk.*Signed out/s);
  expect(stdout).toContain("Sign-ins: 1. Refreshes: 1.");
});

it("ends the example CLI quietly on Ctrl-C during a call", async () => {
  const { url } = await serve(() => void list.child.kill("SIGINT"));
  const directory = temporaryDirectory();
  await new CodeGrant({
    issuer: url,
    clientId: "notes",
    scope: "openid email offline_access api",
    storage: new FileStorage({ directory }),
  }).setTokens({ accessToken: "AT" });

  const env = {
    NOTES_ISSUER: url,
    NOTES_API: url,
    NOTES_CLIENT_ID: "notes",
    NOTES_DATA: directory,
  };
  const list = run(process.execPath, [notes.path, "list"], { env });
  onTestFinished(() => list.child.kill("SIGKILL"));
  expect(await failureOf(list)).toMatchObject({ code: 130, stderr: "" });
});
