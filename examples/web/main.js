// Runs the example by hand: npm run build && node examples/web/main.js
// It needs PostgreSQL's initdb and postgres, and starts a database of its own.
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { deploy } from "./surroundings.js";

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const stop = new AbortController();
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort());

// Short-lived tokens, so that there are refreshes to see.
const site = await deploy({
  serverPath: pathOf("server.js"),
  workerPath: pathOf("worker.js"),
  tokenLife: 20,
});
for (const { stderr } of site.instances) stderr.pipe(process.stderr);
console.log(`Open ${site.url} and press Connect. A private window is another customer.`);
console.log("The worker runs every five seconds. Ctrl-C ends it all.");

try {
  for (;;) {
    await setTimeout(5000, undefined, { signal: stop.signal });
    const { stdout, stderr } = await site.runWorker();
    process.stderr.write(stderr);
    console.log(`${stdout.trim()}, refreshes so far: ${site.provider.counts.refreshes}`);
  }
} catch (error) {
  if (!stop.signal.aborted) throw error;
} finally {
  await site.close();
}
