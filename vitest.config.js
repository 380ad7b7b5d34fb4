import { defineConfig } from "vitest/config";
import { entryPoints } from "./scripts/entry-points.js";

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: entryPoints.map(({ specifier, source }) => ({
      find: new RegExp(`^${specifier}$`),
      replacement: source,
    })),
  },
  test: {
    include: [mode === "processes" ? "test/processes/*.test.js" : "test/**/*.test.js"],
    // The slow suites have scripts of their own.
    exclude: ["**/node_modules/**", "test/released/**"].concat(
      mode === "processes" ? [] : "test/processes/**",
    ),
    setupFiles: ["test/support/setup.js"],
    // Most suites wait on sockets and child processes, so one worker for each core is too few.
    maxWorkers: 3,
    testTimeout: 30_000,
    hookTimeout: 30_000,
    restoreMocks: true,
    unstubEnvs: true,
    unstubGlobals: true,
    coverage: { include: ["src/**"] },
  },
}));
