import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, isAbsolute, join } from "node:path";

/** Looks beside the bundle, in Electron's resources and beside the executable, never in the cwd. */
export function loadAddonFile(name: string): unknown {
  const folders = [
    // A CommonJS bundle has no `import.meta`.
    typeof __dirname === "string" ? __dirname : undefined,
    import.meta.dirname as string | undefined,
    (process as { resourcesPath?: string }).resourcesPath,
    dirname(process.execPath),
  ];
  const path = folders
    .flatMap((folder) => (folder && isAbsolute(folder) ? join(folder, name) : []))
    .find((candidate) => existsSync(candidate));
  return path && createRequire(path)(path);
}
