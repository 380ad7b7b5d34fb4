// Stores expired tokens for many accounts, or asks for all their tokens at once.
import { CodeGrant, FileStorage } from "grantline";
import { cpuTime } from "../support.js";

const [step, store, url, issuer, count] = process.argv.slice(2);

const stores = {
  Files: () => new FileStorage({ directory: url }),
  async Redis() {
    const client = await (await import("redis")).createClient({ url }).connect();
    return new (await import("grantline/redis")).RedisStorage({ client });
  },
  async PostgreSQL() {
    const pool = new (await import("pg")).default.Pool({ connectionString: url });
    return new (await import("grantline/postgres")).PostgresStorage({ pool });
  },
};

const storage = await stores[store]();
const oauth2 = new CodeGrant({ issuer, clientId: "app", scope: "openid", storage, proxy: false });
const names = Array.from({ length: Number(count) }, (_, index) => `user-${index}`);
const liveBytes = () => (globalThis.gc(), process.memoryUsage().heapUsed);

if (step === "seed") {
  const tokens = (name) => ({ accessToken: "old", refreshToken: name, expiresAt: 1 });
  await Promise.all(names.map((name) => oauth2.forAccount(name).setTokens(tokens(name))));
  console.log("{}");
} else {
  const [bytesBefore, cpuBefore] = [liveBytes(), cpuTime()];
  const accounts = names.map((name) => oauth2.forAccount(name));
  const results = await Promise.allSettled(
    accounts.map((account) => account.getAccessToken({ interactive: false })),
  );
  const micros = (cpuTime() - cpuBefore) / names.length;
  const bytes = (liveBytes() - bytesBefore) / accounts.length;
  const failed = results.filter(({ value }, index) => value !== `new-${names[index]}`).length;
  console.log(JSON.stringify({ failed, micros, bytes }));
}
process.exit();
