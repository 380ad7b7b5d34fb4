// Runs the `auth/` scenarios of the MCP project's conformance suite against the built package.
import { execSync, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { EXPECTED } from "./expected.js";

const here = import.meta.dirname;
const SUITE = "node_modules/@modelcontextprotocol/conformance/dist/index.js";

function install() {
  const changedAt = (file) => statSync(join(here, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changedAt("node_modules/.package-lock.json") >= changedAt("package-lock.json")) return;
  execSync("npm ci --ignore-scripts --no-audit --loglevel=error", { cwd: here, stdio: "inherit" });
}

/** The suite needs Node 22. */
function findNode() {
  if (parseInt(process.versions.node) >= 22) return process.execPath;
  const command = "npx --yes --prefer-offline node@22 -p process.execPath";
  return execSync(command, { cwd: here, encoding: "utf8" }).trim();
}

/** Runs all scenarios at once, and returns the checks and the client's output of each. */
function runSuite(node) {
  const output = mkdtempSync(join(tmpdir(), "grantline-conformance-"));
  const options = ["--suite", "all", "--timeout", "120000", "--output-dir", output];
  try {
    const { stderr } = spawnSync(
      node,
      [SUITE, "client", "--command", "node client.js", ...options],
      {
        cwd: here,
        env: { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH },
        encoding: "utf8",
      },
    );
    const folder = join(output, "auth");
    if (!existsSync(folder)) throw new Error(`The suite did not run.\n${stderr}`);
    return new Map(readdirSync(folder).map((name) => readResult(folder, name)));
  } finally {
    rmSync(output, { recursive: true });
  }
}

function readResult(folder, name) {
  const read = (file) => readFileSync(join(folder, name, file), "utf8");
  const scenario = name.replace(/-\d{4}-\d\d-\d\dT.*/, "");
  const printed = read("stdout.txt") + read("stderr.txt");
  return [scenario, { checks: JSON.parse(read("checks.json")), printed }];
}

function problemsOf(result, expected) {
  if (!result) return ["It did not run."];
  if (!expected) return ["It is not listed in expected.js."];
  const { checks, printed } = result;
  return [
    ...checks
      .filter(({ status }) => status === "FAILURE" || status === "WARNING")
      .map((check) => `${check.status} ${check.id}: ${check.errorMessage ?? check.description}`),
    ...(checks.some(({ status }) => status === "SUCCESS") ? [] : ["No check succeeded."]),
    ...(expected.test(printed) ? [] : [`The client printed: ${printed.trim()}`]),
  ];
}

install();
execSync("npm run --silent build", { cwd: join(here, "../.."), stdio: "inherit" });
const results = runSuite(findNode());
const scenarios = new Set([...Object.keys(EXPECTED), ...results.keys()]);
let passed = 0;
for (const scenario of scenarios) {
  const problems = problemsOf(results.get(scenario), EXPECTED[scenario]);
  if (problems.length === 0) passed++;
  else console.log([`auth/${scenario}`, ...problems].join("\n  "));
}
console.log(`${passed} of ${scenarios.size} auth scenarios passed with no warning.`);
process.exitCode = passed === scenarios.size ? 0 : 1;
