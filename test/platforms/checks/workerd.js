import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startServer } from "../../support/http.js";
import { run, start } from "../support/processes.js";
import { sampleFrom } from "../../support/samples.js";

/** Serves a worker whose every `fetch`, to whatever host, arrives at `upstream`. */
async function startWorker({ folder: cwd, bin, env }, defer, source, upstream) {
  writeFileSync(join(cwd, "worker.ts"), source);
  const flags = ["--bundle", "--format=esm", "--platform=node", "--outfile=worker.mjs"];
  await run([bin("esbuild"), "worker.ts", ...flags], { cwd, env });
  const config = readFileSync(join(cwd, "workerd.capnp"), "utf8");
  writeFileSync(
    join(cwd, "filled.capnp"),
    config.replace("UPSTREAM", `127.0.0.1:${upstream.port}`),
  );

  const workerd = start([bin("workerd"), "serve", "filled.capnp", "--control-fd=1"], { cwd, env });
  defer(workerd.kill);
  const port = await workerd.until(() => /"port":(\d+)\D/.exec(workerd.stdout())?.[1]);
  return async () => (await fetch(`http://127.0.0.1:${port}`)).text();
}

export const workerdChecks = {
  async "the manual's worker serves 8 first requests at once, and reuses its token"(
    project,
    defer,
  ) {
    let issued = 0;
    let openGate;
    const gate = new Promise((resolve) => (openGate = resolve));
    const upstream = await startServer(async ({ path, headers }) => {
      if (path !== "/token") return { body: headers.authorization };
      const json = { access_token: `token-${++issued}`, token_type: "Bearer", expires_in: 3600 };
      // No token is given out until all the requests are waiting for one.
      if (issued === 8) openGate();
      await gate;
      return { json };
    });
    defer(upstream.close);
    const request = await startWorker(
      project,
      defer,
      sampleFrom("reference/platforms.md", "Cloudflare Workers"),
      upstream,
    );

    const replies = await Promise.all(Array.from({ length: 8 }, request));
    for (const reply of [...replies, await request()]) assert.match(reply, /^Bearer token-[1-8]$/);
    assert.equal(issued, 8);
  },

  async "refuses proxy and tls by name"(project, defer) {
    const upstream = await startServer(() => ({ status: 400 }));
    defer(upstream.close);
    const source = readFileSync(join(project.folder, "worker-refusals.js"));
    const request = await startWorker(project, defer, source, upstream);
    assert.match(await request(), /cannot honour "proxy".*\n.*cannot honour "tls"/);
    assert.deepEqual(upstream.requests, []);
  },
};
