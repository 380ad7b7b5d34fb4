// Many accounts whose tokens are all due at the same moment, on each durable store.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startPostgres } from "../test/support/postgres.js";
import { startRedis } from "../test/support/redis.js";
import { forkScript, nextMessage, runScriptWithin, table, whole } from "./support.js";

const OPEN_FILES = 256;
const COUNTS = [1000, 10_000];

const stores = {
  Files() {
    const url = mkdtempSync(join(tmpdir(), "grantline-bench-"));
    return { url, close: () => rmSync(url, { recursive: true, force: true }) };
  },
  Redis: startRedis,
  PostgreSQL: startPostgres,
};

async function measure(name, count) {
  const store = await stores[name]();
  const server = forkScript("rotating-server.js");
  try {
    const issuer = await nextMessage(server);
    const run = (step) =>
      runScriptWithin(OPEN_FILES, "clients/accounts.js", step, name, store.url, issuer, count);
    await run("seed");
    const result = await run("refresh");
    server.send("counts");
    return { ...result, ...(await nextMessage(server)) };
  } finally {
    server.kill();
    await store.close();
  }
}

export async function manyAccounts() {
  const rows = [];
  for (const name of Object.keys(stores)) {
    for (const count of COUNTS) {
      const { failed, metadata, keys, peakCalls, micros, bytes } = await measure(name, count);
      rows.push([name, ...[count, failed, metadata, keys, peakCalls, micros, bytes].map(whole)]);
    }
  }
  return table(
    [
      "Store",
      "Accounts",
      "Failed",
      "Metadata",
      "Keys",
      "Peak calls",
      "µs of CPU each",
      "Bytes each",
    ],
    ...rows,
  );
}
