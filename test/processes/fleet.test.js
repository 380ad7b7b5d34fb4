import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { deferred, temporaryDirectory } from "../support/helpers.js";
import { KEYRING_TOOLS, startKeyring } from "../support/keyring.js";
import { POSTGRES_TOOLS } from "../support/postgres.js";
import { REDIS_TOOLS } from "../support/redis.js";
import { signIn } from "../support/scripted-user.js";
import { describeWithTools } from "../support/system-tools.js";
import { callAll, fileStore, JOB, LIFETIME_MS, redisStore } from "./support/scene.js";
import { postgresStore, unharmed, USER, useScenes } from "./support/scene.js";

const PROCESSES = 32;

const startScene = useScenes({ reuse: true });

async function expectOneRefreshForEachExpiry(settings, expiries = 20) {
  const scene = await startScene(PROCESSES, { ...USER, ...settings });
  await scene.signIn();
  for (let expiry = 1; expiry <= expiries; expiry++) {
    await scene.expire();
    expect(await scene.requestFromAll()).toHaveLength(1);
    expect(scene.server.counts).toMatchObject(unharmed(expiry));
  }
  expect(scene.api.counts.refused).toBe(0);
  expect(scene.failures).toEqual([]);
}

describe("32 processes on one FileStorage", () => {
  it("refresh once for each of 20 expiries", () =>
    expectOneRefreshForEachExpiry({ store: fileStore() }));

  it("refresh once when the API refuses the token that they all hold", async () => {
    const scene = await startScene(PROCESSES, { ...USER, store: fileStore() });
    await scene.signIn();
    scene.server.invalidateAccessTokens();

    expect(await scene.requestFromAll()).toHaveLength(1);
    expect(scene.api.counts.refused).toBe(PROCESSES);
    expect(scene.server.counts).toMatchObject(unharmed(1));
  });

  it("register one client, though each signs in on a port of its own", async () => {
    const scene = await startScene(PROCESSES, { grant: "CodeGrant", store: fileStore() });
    const pages = [];
    const allOpen = deferred();
    scene.onPage = (url) => pages.push(new URL(url)) === PROCESSES && allOpen.resolve();
    const requests = scene.requestFromAll();
    await Promise.race([allOpen.promise, requests]);
    await Promise.all(pages.map((url) => signIn(url)));
    await requests;

    const distinct = (name) => new Set(pages.map((url) => url.searchParams.get(name))).size;
    expect(distinct("redirect_uri")).toBe(PROCESSES);
    expect(distinct("client_id")).toBe(1);

    await scene.expire();
    expect(await scene.requestFromAll()).toHaveLength(1);
    const expected = { ...unharmed(1), signIns: PROCESSES, registrations: 1 };
    expect(scene.server.counts).toMatchObject(expected);
  });
});

describeWithTools(KEYRING_TOOLS, "32 processes on one KeychainStorage", () => {
  let keyring;
  beforeAll(async () => void (keyring = await startKeyring()));
  afterAll(() => keyring.close());

  function onKeychain() {
    const directory = temporaryDirectory();
    return { env: keyring.env, store: { kind: "keychain", directory, service: directory } };
  }

  it("refresh once for each of 20 expiries", () => expectOneRefreshForEachExpiry(onKeychain()));

  it("make one key, one registration and one token request on first use", async () => {
    const settings = { grant: "ClientCredentialsGrant", ...onKeychain() };
    const scene = await startScene(PROCESSES, settings);

    expect(await scene.requestFromAll()).toHaveLength(1);
    expect(scene.server.counts).toMatchObject({ registrations: 1, clientCredentials: 1 });
    expect(await scene.workers[0].call("keychainEntries", settings.store.service)).toBe(1);
    expect(scene.failures).toEqual([]);
  });

  it("make one key when no shared record puts them in order", async () => {
    const settings = { ...JOB, ...onKeychain() };
    const { workers, open } = await startScene(PROCESSES, settings);
    const openAccounts = (offset) =>
      Promise.all(
        workers.map((worker, i) => open(worker, { account: `tenant-${(i + offset) % PROCESSES}` })),
      );
    await openAccounts(0);
    const tokens = await callAll(workers, "request");
    await openAccounts(1);

    expect(await callAll(workers, "request")).toEqual([...tokens.slice(1), tokens[0]]);
    expect(await workers[0].call("keychainEntries", settings.store.service)).toBe(1);
  });
});

describeWithTools(POSTGRES_TOOLS, "32 processes on one PostgreSQL", () => {
  it("make one table and one token request, then spend each refresh token once", async () => {
    const { store } = await postgresStore();
    const scene = await startScene(PROCESSES, { ...JOB, store });
    expect(await scene.requestFromAll()).toHaveLength(1);
    expect(scene.server.counts.clientCredentials).toBe(1);
    expect(scene.failures).toEqual([]);

    await callAll(scene.workers, "close");
    await expectOneRefreshForEachExpiry({ store }, 3);
  });
});

describeWithTools(REDIS_TOOLS, "workers on one Redis", () => {
  it("spend each rotating refresh token once, among 32", async () => {
    const { store } = await redisStore();
    await expectOneRefreshForEachExpiry({ store }, 3);
  });

  it("make one token request for each lifetime among 32, and none waits for it", async () => {
    const { store } = await redisStore();
    const scene = await startScene(PROCESSES, { ...JOB, store });
    let tokens = await scene.requestFromAll();
    expect(tokens).toHaveLength(1);

    for (let lifetime = 2; lifetime <= 4; lifetime++) {
      const held = scene.holdReply();
      await callAll(scene.workers, "advanceClock", LIFETIME_MS - 60_000);
      expect(await scene.requestFromAll()).toEqual(tokens);
      (await held)();

      const [old] = tokens;
      while (tokens.includes(old)) tokens = await scene.requestFromAll();
      expect(tokens).toHaveLength(1);
      expect(scene.server.counts.clientCredentials).toBe(lifetime);
    }
    expect(scene.failures).toEqual([]);
  });

  it.each([
    ["with", true],
    ["without", false],
  ])("go on through a restart of Redis %s persistence", async (_, persistent) => {
    const { redis, store } = await redisStore({ persistent });
    const scene = await startScene(8, { ...JOB, store });
    const tokens = await scene.requestFromAll();

    await redis.stop();
    expect(await scene.requestFromAll()).toEqual(tokens);
    await redis.start();
    const isConnected = () => callAll(scene.workers, "isConnected");
    await expect.poll(isConnected, { timeout: 30_000 }).not.toContain(false);
    await callAll(scene.workers, "oauth2", "getTokens");
    expect(await scene.requestFromAll()).toEqual(tokens);
    expect(scene.server.counts.clientCredentials).toBe(1);

    await scene.expire();
    expect(await scene.requestFromAll()).toHaveLength(1);
    expect(scene.server.counts.clientCredentials).toBe(2);
  });
});
