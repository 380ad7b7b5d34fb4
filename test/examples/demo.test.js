import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { bundleScript } from "../support/bundle.js";
import { temporaryDirectory } from "../support/helpers.js";

it("the demo signs in once, refreshes once, exits and leaves nothing behind", async () => {
  const demo = await bundleScript(new URL("../../examples/demo/main.js", import.meta.url));
  onTestFinished(demo.remove);
  const home = temporaryDirectory();
  const env = { ...process.env, HOME: home, XDG_DATA_HOME: home, LOCALAPPDATA: home };

  const { stdout, stderr } = await promisify(execFile)(process.execPath, [demo.path], { env });

  expect(stdout.match(/^100 parallel requests succeeded/gm)).toHaveLength(2);
  expect(stdout).toMatch(/sign-ins: +1\n +refreshes: 1\n$/);
  expect(stderr).toBe("");
  expect(readdirSync(home)).toEqual([]);
});
