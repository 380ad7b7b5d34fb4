import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { bundleScript } from "../support/bundle.js";
import { REDIS_TOOLS } from "../support/redis.js";
import { describeWithTools } from "../support/system-tools.js";

const example = (name) => new URL(`../../examples/server-job/${name}`, import.meta.url);

describeWithTools(REDIS_TOOLS, "the server job example", () => {
  it("makes one token request for four workers, and exits", { timeout: 120_000 }, async () => {
    const job = await bundleScript(example("job.js"));
    onTestFinished(job.remove);

    const args = [fileURLToPath(example("main.js")), job.path];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args);

    expect(stdout).toMatch(/API requests: +400\nToken requests: 1\n$/);
    expect(stderr).toBe("");
  });
});
