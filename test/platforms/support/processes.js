import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** Only to end a run that hangs. No check depends on how long a step takes. */
const PATIENCE_MS = 300_000;

const running = new Set();
process.prependListener("exit", () => running.forEach((child) => child.kill("SIGKILL")));

/** Starts a program with its output in files under `cwd`, since Wine cannot use a Unix pipe. */
export function start([program, ...args], { cwd, env }) {
  const folder = mkdtempSync(join(cwd, ".output-"));
  const paths = ["stdout", "stderr"].map((name) => join(folder, name));
  const files = paths.map((path) => openSync(path, "a"));
  const options = { cwd, env, timeout: PATIENCE_MS, killSignal: "SIGKILL" };
  const child = spawn(program, args, { ...options, stdio: ["ignore", ...files] });
  files.forEach((file) => closeSync(file));
  running.add(child);

  const [stdout, stderr] = paths.map((path) => () => readFileSync(path, "utf8"));
  const describe = () => `${[program, ...args].join(" ")} wrote:\n${stdout()}${stderr()}`;
  const exited = once(child, "exit").finally(() => running.delete(child));
  return {
    stdout,
    stderr,
    kill: () => (child.kill("SIGKILL"), exited),
    /** Its stdout, once it has exited with this code. */
    async output(expected = 0) {
      const [code, signal] = await exited;
      assert.equal(code, expected, `It ended with ${code ?? signal}. ${describe()}`);
      return stdout().trim();
    },
    /** The first truthy result of `probe`. It fails if the program ends without one. */
    async until(probe) {
      for (; ; await sleep(20)) {
        const wasRunning = running.has(child);
        const result = probe();
        if (result) return result;
        assert.ok(wasRunning, `It ended too soon. ${describe()}`);
      }
    },
  };
}

export function run(command, options) {
  return start(command, options).output();
}
