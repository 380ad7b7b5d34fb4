import { randomUUID } from "node:crypto";
import { inspect } from "node:util";
import { RedisStorage } from "grantline/redis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { failureOf, times } from "../../support/helpers.js";
import { REDIS_CLIENTS, REDIS_TOOLS, startRedis, startRedisCluster } from "../../support/redis.js";
import { describeWithTools } from "../../support/system-tools.js";
import { storageContract } from "../support/contract.js";
import { toyCipher } from "../support/fakes.js";

describeWithTools(REDIS_TOOLS, "RedisStorage", () => {
  const starting = {};
  beforeAll(() => {
    // A cluster takes two seconds to form, which the other tests can use.
    starting["a cluster"] = startRedisCluster();
    starting["one server"] = startRedis();
  });
  afterAll(() => Promise.all(Object.values(starting).map(async (each) => (await each).close())));

  describe.each(["one server", "a cluster"])("on %s", (where) => {
    describe.each(REDIS_CLIENTS)("with %s", (name) => {
      let client;
      beforeAll(async () => void (client = await (await starting[where]).connect(name)));

      storageContract(() => {
        const prefix = `[${randomUUID()}*:`;
        const cipher = where === "a cluster" ? toyCipher : undefined;
        return () => new RedisStorage({ client, prefix, cipher });
      });

      it("writes and lists many keys at once", async () => {
        const storage = new RedisStorage({ client, prefix: `${randomUUID()}:` });
        const keys = times(150, (index) => `tokens-${index}`).sort();
        await Promise.all(keys.map((key) => storage.lock(key, () => storage.set(key, "value"))));
        expect((await storage.list("tokens-")).sort()).toEqual(keys);
      });
    });

    it.each(["redis", "ioredis"])("lists under the keyPrefix of %s", async (name) => {
      const client = await (await starting[where]).connect(name, { keyPrefix: `${name}:` });
      const storage = new RedisStorage({ client });
      const keys = times(8, (index) => `tokens-${index}`);
      for (const key of keys) await storage.set(key, "value");
      expect((await storage.list("")).sort()).toEqual(keys);
    });
  });

  it.each(REDIS_CLIENTS)(
    "with %s, an error shows no token, and an outage fails a call",
    async (name) => {
      const server = await startRedis();
      onTestFinished(server.close);
      const [client, admin] = [await server.connect(name), await server.connect()];
      const storage = new RedisStorage({ client });
      await admin.configSet("maxmemory", "1");
      const error = await failureOf(storage.set("tokens-1", "hunter2"));
      expect(error.message).toContain("OOM");
      expect(inspect(error, { depth: null })).not.toContain("hunter2");

      await server.stop();
      await vi.waitUntil(() => client.isReady === false || client.status === "reconnecting", {
        timeout: 10_000,
        interval: 1,
      });
      expect((await failureOf(storage.get("tokens-1"))).code).toBe("storage_unavailable");
    },
  );
});
