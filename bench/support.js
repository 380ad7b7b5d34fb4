import { execFile, fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const pathOf = (script) => fileURLToPath(new URL(script, import.meta.url));

/**
 * Left to itself, V8 settles each process into one of several modes of collection, whose costs for
 * the same code differ by up to 80%. These pin the cheapest, in which an overhead shows the most.
 */
const STEADY_HEAP = [
  "--no-allocation-site-pretenuring",
  "--no-memory-reducer",
  "--min-semi-space-size=16",
];

export const forkScript = (script, args = [], execArgv = STEADY_HEAP) =>
  fork(pathOf(script), args.map(String), { execArgv });

/** Rejects if the process ends first. */
export function nextMessage(child) {
  return new Promise((resolve, reject) => {
    const fail = (code) => reject(new Error(`${child.spawnargs.join(" ")} ended with ${code}`));
    child.once("exit", fail).once("message", (message) => {
      child.off("exit", fail);
      resolve(message);
    });
  });
}

/** Gives `work` the URL of a new API process. */
export async function withApi(work) {
  const api = forkScript("api.js");
  try {
    return await work(await nextMessage(api));
  } finally {
    api.kill();
  }
}

export const runScript = (...command) => runScriptWithin(1024, ...command);

/** Runs a script with a limit on open files, and parses what it prints. */
export async function runScriptWithin(openFiles, script, ...args) {
  const node = [process.execPath, "--expose-gc", pathOf(script), ...args.map(String)];
  const limited = ["sh", "-c", `ulimit -n ${openFiles} && exec "$@"`, "sh", ...node];
  const [command, ...rest] = process.platform === "win32" ? node : limited;
  return JSON.parse((await promisify(execFile)(command, rest, { timeout: 600_000 })).stdout);
}

/** Microseconds of CPU so far, on all of the process's threads. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export const whole = (value) => Math.round(value).toLocaleString("en-US");

/** A Markdown table, laid out as Prettier would. */
export function table(...rows) {
  const widths = rows[0].map((_, column) => Math.max(3, ...rows.map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(" | ")} |`;
  return [rows[0], widths.map((width) => "-".repeat(width)), ...rows.slice(1)].map(line).join("\n");
}
