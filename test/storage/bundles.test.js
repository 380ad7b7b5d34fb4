import { copyFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { root } from "../../scripts/entry-points.js";
import { failureOf, temporaryDirectory } from "../support/helpers.js";
import { KEYRING_TOOLS, startKeyring } from "../support/keyring.js";
import { describeWithTools } from "../support/system-tools.js";
import { startWorker, WORKER } from "./support/workers.js";

const KEY = "tokens-1";
const ADDONS = {
  "@github/keytar": "keytar.node",
  "fs-native-extensions": "fs-native-extensions.node",
};

describeWithTools(KEYRING_TOOLS, "with no node_modules", () => {
  let keyring;
  beforeAll(async () => void (keyring = await startKeyring()));
  afterAll(() => keyring.close());

  describe.each(["esm", "cjs"])("a %s bundle", (format) => {
    it("names the package that it lacks, and finds both addons beside it", async () => {
      const [shipped, directory] = [temporaryDirectory(), temporaryDirectory()];
      const outfile = join(shipped, format === "esm" ? "app.mjs" : "app.cjs");
      await build({
        entryPoints: [fileURLToPath(WORKER)],
        alias: { grantline: `${root}src/index.ts` },
        bundle: true,
        platform: "node",
        format,
        outfile,
        logLevel: "error",
      });
      const run = () => startWorker(outfile, { kind: "default", directory }, { env: keyring.env });
      const path = join(directory, `${KEY}.json`);
      const [bare, whole] = [run(), run()];

      await bare.call("set", KEY, "hunter2");
      await bare.call("hold", KEY);
      expect(await bare.call("warnings")).toEqual([expect.stringContaining("@github/keytar")]);
      expect(existsSync(`${path}.lock`)).toBe(false);

      for (const [name, file] of Object.entries(ADDONS)) {
        const prebuilds = `${root}node_modules/${name}/prebuilds/${process.platform}-${process.arch}`;
        copyFileSync(join(prebuilds, file), join(shipped, file));
      }
      expect((await failureOf(whole.call("lock", KEY, 100))).code).toBe("timeout");
      await bare.call("release");
      expect(await whole.call("lock", KEY)).toBe("ran");
      await whole.call("set", KEY, "hunter2");
      expect(existsSync(`${path}.lock`)).toBe(true);
      expect(readFileSync(path, "utf8")).not.toContain("hunter2");
    });
  });
});
