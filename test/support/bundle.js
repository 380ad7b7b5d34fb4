import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { entryPoints, root } from "../../scripts/entry-points.js";

/**
 * Bundles a script with today's source, so that a child process can run it with no build step.
 * `replacements` gives the URLs of entry points that are to come from elsewhere.
 */
export async function bundleScript(url, replacements = {}) {
  // Under node_modules, so that the bundle finds the dependencies.
  const cache = join(root, "node_modules", ".cache");
  mkdirSync(cache, { recursive: true });
  const directory = mkdtempSync(join(cache, "script-"));
  await build({
    entryPoints: { script: fileURLToPath(url) },
    outdir: directory,
    outExtension: { ".js": ".mjs" },
    alias: Object.fromEntries(entryPoints.map(({ specifier, source }) => [specifier, source])),
    plugins: [
      {
        name: "replacements",
        setup: ({ onResolve }) =>
          onResolve(
            { filter: /^grantline/ },
            ({ path }) => replacements[path] && { path: replacements[path], external: true },
          ),
      },
    ],
    bundle: true,
    splitting: true,
    packages: "external",
    format: "esm",
    platform: "node",
  });
  return {
    path: join(directory, "script.mjs"),
    remove: () => rmSync(directory, { recursive: true, force: true }),
  };
}
