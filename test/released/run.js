// `npm run test:released`: builds the released version from git history, and runs it beside this one.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../scripts/entry-points.js";
import { RELEASED, releasedFolder } from "./released.js";

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: "inherit" });

const built = join(releasedFolder, "built");
if (!existsSync(built)) {
  rmSync(releasedFolder, { recursive: true, force: true });
  mkdirSync(releasedFolder, { recursive: true });
  run(root, "git", "archive", "--output", join(releasedFolder, "source.tar"), RELEASED);
  run(releasedFolder, "tar", "-xf", "source.tar");
  // With its own lockfile, so that it has the dependencies that it was released with.
  run(releasedFolder, "npm", "ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
  run(releasedFolder, "npm", "run", "--silent", "build");
  writeFileSync(built, "");
}
run(root, "npx", "vitest", "run", "--config", "test/released/vitest.config.js");
