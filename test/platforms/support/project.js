import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { manifest, root } from "../../../scripts/entry-points.js";
import { run } from "./processes.js";

/** A user's project, with the packed package, the other runtimes and the programs to run. */
export async function installProject(scratch) {
  const newFolder = (name) => (mkdirSync(join(scratch, name)), join(scratch, name));
  const folder = newFolder("project");
  const npm = (...args) => run(["npm", ...args], { cwd: folder, env: process.env });
  for (const name of ["package.json", "package-lock.json", ".npmrc"]) {
    cpSync(`${root}test/platforms/${name}`, join(folder, name));
  }
  cpSync(`${root}test/platforms/programs`, folder, { recursive: true });

  console.log("Packing, and installing the runtimes...");
  await npm("pack", root, "--pack-destination", scratch);
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
  await npm("install", "--include=dev", "--prefer-offline", "--no-audit", "--no-fund", tarball);

  const home = newFolder("home");
  return {
    folder,
    tarball,
    npm,
    /** Makes a folder from which the project's node_modules is out of reach. */
    newFolder,
    bin: (name) => join(folder, "node_modules/.bin", name),
    /** Nothing of the developer's: no proxy, display, keychain or home. */
    env: {
      PATH: process.env.PATH,
      HOME: home,
      TMPDIR: newFolder("tmp"),
      NO_COLOR: "1",
      DO_NOT_TRACK: "1",
      DENO_NO_UPDATE_CHECK: "1",
    },
  };
}
