import { afterAll, beforeAll, onTestFinished, vi } from "vitest";
import { startApi } from "../../support/api.js";
import { deferred, temporaryDirectory, times } from "../../support/helpers.js";
import { startPostgres } from "../../support/postgres.js";
import { NATIVE, SERVICE } from "../../support/provider.js";
import { realServer } from "../../support/real-server.js";
import { startRedis } from "../../support/redis.js";
import { signIn } from "../../support/scripted-user.js";
import { bundleWorker, WorkerProcess } from "./worker-process.js";

export const LIFETIME_MS = 3_600_000;
export const USER = { grant: "CodeGrant", ...NATIVE };
export const JOB = { grant: "ClientCredentialsGrant", ...SERVICE };

export const fileStore = () => ({ kind: "file", directory: temporaryDirectory() });

export async function redisStore(options) {
  const redis = await startRedis(options);
  onTestFinished(redis.close);
  return { redis, store: { kind: "redis", url: redis.url } };
}

export async function postgresStore() {
  const postgres = await startPostgres();
  onTestFinished(postgres.close);
  return { postgres, store: { kind: "postgres", url: postgres.url } };
}

export const callAll = (workers, ...call) =>
  Promise.all(workers.map((worker) => worker.call(...call)));

/** Returns `startScene(count, settings)`. With `reuse`, a file's tests share their processes. */
export function useScenes({ reuse = false } = {}) {
  // Starting processes takes a while on a busy machine.
  vi.setConfig({ testTimeout: 180_000, hookTimeout: 60_000 });
  const pool = [];
  let script;
  beforeAll(async () => void (script = await bundleWorker()));
  afterAll(async () => {
    await Promise.all(pool.map((worker) => worker.kill()));
    script.remove();
  });

  function take(count) {
    const workers = times(count, (i) => (reuse ? pool : [])[i] ?? new WorkerProcess(script));
    if (reuse) Object.assign(pool, workers);
    onTestFinished(() =>
      reuse ? callAll(workers, "close") : Promise.all(workers.map((worker) => worker.kill())),
    );
    return workers;
  }
  return (count, settings) => startScene(take(count), settings);
}

/** A real provider and its API, and a client with the same settings in each worker. */
export async function startScene(workers, settings) {
  const server = await realServer();
  const api = await startApi(server, (_request, token) => ({ json: { token: token.jti } }));
  onTestFinished(api.close);

  const holds = {};
  const hold = (point) => (holds[point] = { reached: deferred(), released: deferred() });
  async function pass(point) {
    const held = holds[point];
    delete holds[point];
    held?.reached.resolve(held.released.resolve);
    return held?.released.promise;
  }
  server.provider.use(async (ctx, next) => {
    if (ctx.path !== "/token") return next();
    // A request that is dropped gets a bare 404, and the provider never sees it.
    if ((await pass("request")) === "drop") return;
    await next();
    await pass("reply");
  });

  const shared = { issuer: server.issuer, scope: "api", apiUrl: api.url, ...settings };
  const scene = {
    server,
    api,
    workers,
    /** What the person does with a sign-in page. */
    onPage: signIn,
    /** The codes of the workers' `failed` events. */
    failures: [],
    /** Gives a worker a new client, with the scene's settings or some of its own. */
    open: (worker, own) => worker.call("open", { ...shared, ...own }),
    /** Resolves, when the next token request arrives, with a function that lets it in or drops it. */
    holdRequest: () => hold("request").reached.promise,
    /** Resolves, when the server has issued the next tokens, with a function that sends them. */
    holdReply: () => hold("reply").reached.promise,
    /** Ends the access token's life, for the API and by every worker's clock. */
    async expire() {
      server.invalidateAccessTokens();
      await callAll(workers, "advanceClock", LIFETIME_MS);
    },
    /** One request from each worker. Returns the distinct tokens that the API accepted. */
    requestFromAll: async () => [...new Set(await callAll(workers, "request"))],
    /** The first worker signs in, and the others pick its tokens up. */
    async signIn() {
      await workers[0].call("request");
      return (await scene.requestFromAll())[0];
    },
  };
  for (const worker of workers) {
    worker.removeAllListeners();
    worker.on("page", (url) => scene.onPage(url));
    worker.on("failed", (code) => scene.failures.push(code));
  }
  await Promise.all(workers.map((worker) => scene.open(worker)));
  return scene;
}

/** The server's counts when a sign-in has come through `refreshes` refreshes unharmed. */
export function unharmed(refreshes) {
  return { signIns: 1, refreshes, grantErrors: 0, revokedGrants: 0 };
}
