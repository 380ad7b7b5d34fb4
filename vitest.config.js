import { defineConfig } from "vitest/config";
import { entryPoints } from "./scripts/entry-points.js";

const WITH_PROCESSES = "test/{processes,cli,examples}/**/*.test.js";

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: entryPoints.map(({ specifier, source }) => ({
      find: new RegExp(`^${specifier}$`),
      replacement: source,
    })),
  },
  test: {
    include: [mode === "processes" ? WITH_PROCESSES : "test/**/*.test.js"],
    // The slow suites have scripts of their own.
    exclude: ["**/node_modules/**", "test/released/**"].concat(
      mode === "processes" ? [] : WITH_PROCESSES,
    ),
    setupFiles: ["test/support/setup.js"],
    // Most suites wait on sockets and child processes, so one worker for each core is too few.
    maxWorkers: 3,
    testTimeout: 30_000,
    hookTimeout: 30_000,
    restoreMocks: true,
    unstubEnvs: true,
    unstubGlobals: true,
  },
}));
