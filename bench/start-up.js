// What a CLI pays at each run: a whole process that has a stored token and sends one request.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { CodeGrant, FileStorage } from "grantline";
import { fixedHeaders } from "./contenders.js";
import { median, table, withApi } from "./support.js";

const ROUNDS = 101;
const RUNS = [
  ["`fetch` with a fixed header", "fixed"],
  ["The same again", "fixed"],
  ["**grantline**", "grantline"],
  ["openid-client", "openid-client"],
  ["@badgateway/oauth2-client", "badgateway"],
];

async function storeToken(url, directory) {
  const accessToken = (await fixedHeaders(url)).authorization.replace("Bearer ", "");
  const tokens = { accessToken, refreshToken: "unused", expiresAt: Date.now() + 3_600_000 };
  const storage = new FileStorage({ directory });
  await new CodeGrant({ issuer: url, clientId: "bench", storage }).setTokens(tokens);
  writeFileSync(join(directory, "peer.json"), JSON.stringify(tokens));
  return accessToken;
}

async function measure(url, directory) {
  const token = await storeToken(url, directory);
  const times = RUNS.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const turn of RUNS.keys()) {
      const index = (turn + round) % RUNS.length;
      const script = fileURLToPath(new URL(`runs/${RUNS[index][1]}.js`, import.meta.url));
      const start = performance.now();
      await promisify(execFile)(process.execPath, [script, url, directory, token]);
      times[index].push(performance.now() - start);
    }
  }
  return times;
}

export async function startUp() {
  const directory = mkdtempSync(join(tmpdir(), "grantline-bench-"));
  try {
    const times = await withApi((url) => measure(url, directory));
    const rows = RUNS.map(([name], index) => [
      name,
      median(times[index]).toFixed(1),
      median(times[index].map((ms, round) => ms - times[0][round])).toFixed(1),
      median(times[index].map((ms, round) => ms / times[0][round])).toFixed(2),
    ]);
    return table(["Client", "Median, ms", "Median extra, ms", "Median ratio"], ...rows);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}
