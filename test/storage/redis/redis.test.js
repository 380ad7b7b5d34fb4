import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { RedisStorage } from "grantline/redis";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { ACQUIRE, RENEW, WRITE } from "../../../src/storage/redis/scripts.ts";
import { deferred, failureOf, times } from "../../support/helpers.js";
import { REDIS_TOOLS, startRedis } from "../../support/redis.js";
import { describeWithTools } from "../../support/system-tools.js";
import { hold } from "../support/contract.js";
import { toyCipher } from "../support/fakes.js";

const KEY = "tokens-1";
const until = (check) => vi.waitUntil(check, { timeout: 10_000, interval: 5 });

function place(client) {
  const prefix = `${randomUUID()}:`;
  const open = (settings) => new RedisStorage({ client, prefix, ...settings });
  return { open, name: open().locate(KEY), lease: `${open().locate(KEY)}:lease` };
}

it("checks its settings by name", () => {
  const client = { eval() {} };
  expect(() => new RedisStorage({})).toThrow('"client" is missing');
  expect(() => new RedisStorage({ client: {} })).toThrow("node-redis, ioredis or iovalkey");
  expect(() => new RedisStorage({ client, leaseMs: 0.5 })).toThrow('"leaseMs" must be');
  expect(() => new RedisStorage({ client, prefix: "a{}" })).toThrow('"prefix" must be');
});

describeWithTools(REDIS_TOOLS, "RedisStorage", () => {
  let redis, client;
  beforeAll(async () => {
    redis = await startRedis();
    client = await redis.connect();
  });
  afterAll(() => redis.close());

  /** A client on which the network holds back one script until `deliver()`. */
  function delaying(script) {
    const [sent, gate, done] = times(3, deferred);
    const evaluate = (text, options) => {
      if (text !== script) return client.eval(text, options);
      sent.resolve();
      done.resolve(gate.promise.then(() => client.eval(text, options)));
      return done.promise;
    };
    const deliver = () => {
      gate.resolve();
      return done.promise;
    };
    return { client: { eval: evaluate }, sent: sent.promise, deliver };
  }

  it("shows Redis no token when it has a cipher", async () => {
    const { open, name } = place(client);
    await open({ cipher: toyCipher }).set(KEY, "hunter2");
    expect(await client.get(name)).not.toContain("hunter2");
    expect(await open({ cipher: toyCipher }).get(KEY)).toBe("hunter2");
  });

  it.each(["set", "lPush"])("reports and deletes what a foreign %s left", async (command) => {
    const { open, name } = place(client);
    await client[command](name, "junk");
    const error = await failureOf(open().get(KEY));
    expect(error.code).toBe("storage_corrupt");
    expect(error.message).toContain(name);
    await open().delete(KEY);
    expect(await open().get(KEY)).toBeUndefined();
  });

  it("lets nothing of a deleted key stay for ever", async () => {
    const { open, name } = place(client);
    await open().lock(KEY, () => open().delete(KEY));
    expect(await client.keys(`${name}*`)).toEqual([`${name}:stamp`]);
    expect(await client.pTTL(`${name}:stamp`)).toBeGreaterThan(0);
    await open().set(KEY, "value");
    expect(await client.pTTL(`${name}:stamp`)).toBe(-1);
  });

  it("uses one async context for any number of locks, and none when idle", async () => {
    const storage = place(client).open();
    const [run, disable] = ["run", "disable"].map((name) =>
      vi.spyOn(AsyncLocalStorage.prototype, name),
    );
    const releases = await Promise.all(times(50, (index) => hold(storage, `tokens-${index}`)));
    await Promise.all(releases.map((release) => release()));
    expect(new Set(run.mock.contexts).size).toBe(1);
    expect(disable).toHaveBeenCalledOnce();
  });

  describe("after a failover", () => {
    /** Returns a function that puts a record's keys back as they are now, like a lagging replica. */
    async function snapshot(name) {
      const copy = `return redis.call("COPY", KEYS[1], KEYS[2])`;
      const keys = [name, `${name}:lease`, `${name}:stamp`];
      for (const key of keys) await client.eval(copy, { keys: [key, `replica:${key}`] });
      return async () => {
        await client.del(keys);
        for (const key of keys) await client.eval(copy, { keys: [`replica:${key}`, key] });
      };
    }

    it.each([
      ["no lease", (storage, take) => storage.set(KEY, "old").then(take)],
      [
        "an earlier lease",
        (storage, take) => storage.lock(KEY, () => storage.set(KEY, "old").then(take)),
      ],
    ])(
      "to a replica with %s, the holder writes again and takes its lease back",
      async (_, prepare) => {
        const { open, name, lease } = place(client);
        const storage = open({ leaseMs: 60_000 });
        const failOver = await prepare(storage, () => snapshot(name));
        vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
        await storage.lock(KEY, async () => {
          const owner = await client.get(lease);
          await storage.set(KEY, "rotated");
          await failOver();
          expect(await storage.get(KEY)).toBe("old");
          await storage.set(KEY, "rotated");
          await vi.advanceTimersByTimeAsync(20_000);
          expect(await client.get(lease)).toBe(owner);
        });
        expect(await open().lock(KEY, () => storage.get(KEY))).toBe("rotated");
      },
    );
  });

  describe("a lease", () => {
    it("that is evicted still keeps others out, and is put back for version 0.1.0", async () => {
      const { open, name, lease } = place(client);
      const holder = open({ leaseMs: 60_000 });
      await holder.delete(KEY);
      await holder.lock(KEY, async () => {
        await holder.delete(KEY);
        // Only a key that expires can be evicted under the policies that spare the values.
        expect(await client.pTTL(`${name}:stamp`)).toBe(-1);
        await client.del(lease);
        const signal = AbortSignal.timeout(100);
        expect((await failureOf(open().lock(KEY, vi.fn(), { signal }))).code).toBe("timeout");
        expect(await client.pTTL(lease)).toBeGreaterThan(0);
        await holder.set(KEY, "rotated");
      });
      expect(await open().lock(KEY, () => holder.get(KEY))).toBe("rotated");
    });

    it("is renewed while it is held, and no longer", async () => {
      const { open, lease } = place(client);
      vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
      const release = await hold(open({ leaseMs: 60_000 }), KEY);
      await client.pExpire(lease, 10_000);
      await vi.advanceTimersByTimeAsync(20_000);
      expect(await client.pTTL(lease)).toBeGreaterThan(10_000);
      await release();
      expect(vi.getTimerCount()).toBe(0);
    });

    it("that ran out with nobody waiting, as in an outage, goes back to its holder first", async () => {
      const { open, lease } = place(client);
      const holder = open({ client: delaying(RENEW).client, leaseMs: 1500 });
      const finish = await hold(holder, KEY);
      await until(async () => !(await client.exists(lease)));

      const next = open({ leaseMs: 60_000 });
      const seen = next.lock(KEY, () => next.get(KEY));
      await until(() => client.exists(lease));
      await finish(() => holder.set(KEY, "rotated"));
      expect(await seen).toBe("rotated");
    });

    it("runs out when its holder stalls, who then cannot renew or release the next", async () => {
      const { open, lease } = place(client);
      const stalled = delaying(RENEW);
      const releaseFirst = await hold(open({ client: stalled.client, leaseMs: 60 }), KEY);
      const releaseSecond = await hold(open({ leaseMs: 60_000 }), KEY);
      await stalled.deliver();
      await releaseFirst();
      expect(await client.pTTL(lease)).toBeGreaterThan(60);
      await releaseSecond();
    });

    it("is given back when it arrives after the wait was aborted", async () => {
      const { open, lease } = place(client);
      const controller = new AbortController();
      let taken;
      const evaluate = (script, options) => {
        const reply = client.eval(script, options);
        if (script === ACQUIRE) {
          taken = client.exists(lease);
          controller.abort();
        }
        return reply;
      };
      const storage = open({ client: { eval: evaluate } });
      const error = await failureOf(storage.lock(KEY, vi.fn(), { signal: controller.signal }));
      expect([error.code, await taken, await client.exists(lease)]).toEqual(["cancelled", 1, 0]);
    });
  });

  describe("a holder that lost its lease", () => {
    async function lost() {
      const { open, name, lease } = place(client);
      const [holder, other] = [open(), open()];
      await holder.set(KEY, "old");
      const finish = await hold(holder, KEY);
      await client.del(lease);
      await client.hDel(`${name}:stamp`, "holder");
      return { holder, other, finish };
    }

    it.each([
      ["overwrite a newer value", "newer", "stale"],
      ["delete a newer value", "newer", undefined],
      ["undo a deletion", undefined, "stale"],
    ])("cannot %s", async (_, newer, stale) => {
      const { holder, other, finish } = await lost();
      const write = (store, value) => (value ? store.set(KEY, value) : store.delete(KEY));
      await other.lock(KEY, () => write(other, newer));
      const error = await failureOf(finish(() => write(holder, stale)));
      expect(error.code).toBe("storage_unavailable");
      expect(await other.get(KEY)).toBe(newer);
    });

    it("cannot write while another holds the lease", async () => {
      const { holder, other, finish } = await lost();
      const release = await hold(other, KEY);
      expect((await failureOf(finish(() => holder.set(KEY, "stale")))).message).toContain("lease");
      expect(await release(() => other.get(KEY))).toBe("old");
    });

    it("still writes, more than once, if nobody took over", async () => {
      const { holder, other, finish } = await lost();
      await finish(() => holder.set(KEY, "first").then(() => holder.set(KEY, "second")));
      expect(await other.get(KEY)).toBe("second");
    });

    it("is fenced inside another key's lock too", async () => {
      const { holder, other, finish } = await lost();
      await other.lock(KEY, () => other.set(KEY, "newer"));
      await failureOf(finish(() => holder.lock("client-1", () => holder.set(KEY, "stale"))));
      expect(await other.get(KEY)).toBe("newer");
    });

    it("does not stop a sign-out in its own process", async () => {
      const { holder, other, finish } = await lost();
      await other.lock(KEY, () => other.set(KEY, "newer"));
      await holder.delete(KEY);
      await failureOf(finish(() => holder.set(KEY, "stale")));
      expect(await other.get(KEY)).toBeUndefined();
    });
  });

  it.each([
    ["is dropped if a newer one came first", "newer", "newer"],
    ["lands if no other came", undefined, "late"],
  ])("a write that timed out %s", async (_, newer, expected) => {
    const { open } = place(client);
    const slow = delaying(WRITE);
    const writing = failureOf(open({ client: slow.client, timeoutMs: 300 }).set(KEY, "late"));
    await slow.sent;
    expect((await writing).code).toBe("storage_unavailable");
    await sleep(5);
    if (newer) await open().set(KEY, newer);
    await slow.deliver();
    expect(await open().get(KEY)).toBe(expected);
  });

  describe("an outage", () => {
    async function ownServer() {
      const server = await startRedis();
      onTestFinished(server.close);
      const connection = await server.connect();
      const stop = () => server.stop().then(() => until(() => !connection.isReady));
      const start = () => server.start().then(() => until(() => connection.isReady));
      return { server, stop, start, ...place(connection) };
    }

    it("fails every call at once, queues nothing, and spares a task's result", async () => {
      const { open, stop, start } = await ownServer();
      const storage = open({ timeoutMs: 600_000 });
      expect(await storage.lock(KEY, () => stop().then(() => "result"))).toBe("result");
      const task = vi.fn();
      for (const call of [["get"], ["set", "queued"], ["delete"], ["lock", task]]) {
        const error = await failureOf(storage[call[0]](KEY, call[1]));
        expect(error.code).toBe("storage_unavailable");
      }
      await start();
      expect(await storage.get(KEY)).toBeUndefined();
      expect(task).not.toHaveBeenCalled();
    });

    it("times out on a server that has stopped answering", async () => {
      const { open, server } = await ownServer();
      server.pause();
      const error = await failureOf(open({ timeoutMs: 30 }).get(KEY));
      expect(error.code).toBe("storage_unavailable");
      expect(error.message).toContain("no answer within 30 ms");
    });

    it.each([
      ["saves the holder's token", undefined, "rotated"],
      ["keeps what another wrote first", "newer", "newer"],
    ])("that wipes the data %s", async (_, newer, expected) => {
      const { open, stop, start } = await ownServer();
      const storage = open();
      for (const value of ["older", "old"]) await storage.set(KEY, value);
      const finish = await hold(storage, KEY);
      await stop().then(start);
      if (newer) await open().set(KEY, newer);
      await Promise.allSettled([finish(() => storage.set(KEY, "rotated"))]);
      expect(await storage.get(KEY)).toBe(expected);
    });
  });
});
