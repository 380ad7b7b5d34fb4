import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { type OAuth2Error, toOAuth2Error } from "../../errors.js";
import { abortable, MAX_TIMER_MS, sleep, throwIfAborted, withDeadline } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import { KeyedMutex } from "../../async/mutex.js";
import { checkSettings, is, isRecord, rule, type Rules } from "../../settings/rules.js";
import type { Cipher } from "../cipher.js";
import { seal, unseal } from "../envelope.js";
import { corrupt, reasonOf, unavailable } from "../failures.js";
import { safeName } from "../safe-name.js";
import { ACQUIRE, BEGIN_WRITE, READ, RELEASE, RENEW, WRITE } from "./scripts.js";
import type { TokenStorage } from "../storage.js";

/** The part of a node-redis client or cluster that {@link RedisStorage} uses. */
export interface RedisClient {
  /** Runs a Lua script. */
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Whether the client is connected. */
  readonly isReady?: boolean;
  /** The same client, whose commands leave its queue when the signal is aborted. */
  withCommandOptions?(options: { abortSignal: AbortSignal }): Pick<RedisClient, "eval">;
}

/** The settings of {@link RedisStorage}. */
export interface RedisStorageOptions {
  /** From node-redis's `createClient()` or `createCluster()`. You connect and close it. */
  client: RedisClient;
  /** Starts every key. Default: `grantline:`. */
  prefix?: string;
  /** Encrypts each value. Default: none. */
  cipher?: Cipher;
  /** How long a lock outlives a holder that has stopped renewing it. Default: 10,000. */
  leaseMs?: number;
  /** How long Redis may take over one command. Default: 5,000. */
  timeoutMs?: number;
}

const duration = rule(
  `a whole number from 1 to ${MAX_TIMER_MS}`,
  (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_TIMER_MS,
);

const rules: Rules<RedisStorageOptions> = {
  client: is.required(
    rule(
      "a node-redis client or cluster (ioredis takes other arguments)",
      (value) => isRecord(value) && typeof value.eval === "function" && !value.defineCommand,
    ),
  ),
  // An empty hash tag would scatter a key's parts over the cluster.
  prefix: rule(
    'a string without "{}"',
    (value) => typeof value === "string" && !value.includes("{}"),
  ),
  cipher: is.withMethods("encrypt", "decrypt"),
  leaseMs: duration,
  timeoutMs: duration,
};

interface Lease {
  owner: string;
  /** The value's revision when the lease was taken. */
  revision: string;
}

/** Keeps tokens in Redis, for programs on many machines. */
export class RedisStorage implements TokenStorage {
  readonly #options: RedisStorageOptions;
  readonly #leaseMs: number;
  readonly #timeoutMs: number;
  readonly #waiters = new KeyedMutex();
  readonly #writes = new KeyedMutex();
  /** By key. The context tells the holder's writes from those made beside it without the lock. */
  readonly #leases = new Map<string, AsyncLocalStorage<Lease>>();

  constructor(options: RedisStorageOptions) {
    checkSettings("RedisStorage", options, rules);
    this.#options = { ...options };
    this.#leaseMs = options.leaseMs ?? 10_000;
    this.#timeoutMs = options.timeoutMs ?? 5_000;
  }

  /** The value, or `undefined` if there is none. */
  async get(key: string): Promise<string | undefined> {
    const location = this.locate(key);
    const text = (await this.#run(READ, key).catch((error: unknown) => {
      if (!reasonOf((error as Error).cause).includes("WRONGTYPE")) throw error;
      throw corrupt(location, "is not a string", error);
    })) as string | Buffer | null;
    if (text === null) return undefined;
    return unseal(text.toString(), { key, location, cipher: this.#options.cipher });
  }

  /** Replaces the value, unless the caller's lease was lost and somebody else has taken over. */
  set(key: string, value: string, { secret = true }: { secret?: boolean } = {}): Promise<void> {
    return this.#write(key, value, secret ? this.#options.cipher : undefined);
  }

  /** Removes the value, on the same condition as `set`. */
  delete(key: string): Promise<void> {
    return this.#write(key, undefined);
  }

  /** Runs `task` under a lease, which is renewed until the task ends. */
  lock<T>(key: string, task: () => Promise<T>, options?: { signal?: AbortSignal }): Promise<T> {
    const signal = options?.signal;
    const acquireAndRun = async (): Promise<T> =>
      this.#hold(key, await this.#acquire(key, signal), () => {
        throwIfAborted(signal);
        return task();
      });
    return this.#waiters.run(key, acquireAndRun, signal);
  }

  /** The Redis key of the value. */
  locate(key: string): string {
    return `${this.#options.prefix ?? "grantline:"}{${safeName(key)}}`;
  }

  async #acquire(key: string, signal: AbortSignal | undefined): Promise<Lease> {
    const owner = randomUUID();
    try {
      for (let retries = 0; ; retries++) {
        const reply = this.#run(ACQUIRE, key, owner, String(this.#leaseMs));
        const revision = (await abortable(reply, signal)) as string | Buffer | null;
        if (revision !== null) return { owner, revision: revision.toString() };
        await sleep(backoffMs(retries, 10, 100), signal);
      }
    } catch (error) {
      // An attempt that we gave up on may yet succeed; this follows it down the connection.
      void this.#run(RELEASE, key, owner).catch(() => undefined);
      throw error;
    }
  }

  async #hold<T>(key: string, lease: Lease, task: () => Promise<T>): Promise<T> {
    const renewal = setInterval(() => {
      void this.#run(RENEW, key, lease.owner, String(this.#leaseMs)).catch(() => undefined);
    }, this.#leaseMs / 3).unref();
    const context = new AsyncLocalStorage<Lease>();
    this.#leases.set(key, context);
    try {
      return await context.run(lease, task);
    } finally {
      // While a context is enabled, it slows every promise in the process.
      context.disable();
      this.#leases.delete(key);
      clearInterval(renewal);
      await this.#run(RELEASE, key, lease.owner).catch(() => undefined);
    }
  }

  #write(key: string, value: string | undefined, cipher?: Cipher): Promise<void> {
    const { owner = "", revision = "0" } = this.#leases.get(key)?.getStore() ?? {};
    const place = { key, location: this.locate(key), cipher };
    return this.#writes.run(key, async () => {
      const text = value === undefined ? [] : [await seal(value, place)];
      const begun = (await this.#run(BEGIN_WRITE, key, String(this.#timeoutMs))) as unknown[];
      const args = [...begun.map(String), owner, revision, ...text];
      const outcome = String(await this.#run(WRITE, key, ...args));
      if (outcome === "written") return;
      throw unavailable(
        outcome === "late"
          ? `Redis got the write to ${place.location} late, after a newer one. Try again.`
          : `The lease on ${place.location} ran out and another process took over, so nothing ` +
              'was written. If this recurs, raise "leaseMs".',
      );
    });
  }

  async #run(script: string, key: string, ...args: string[]): Promise<unknown> {
    const { client } = this.#options;
    const name = this.locate(key);
    const failed = (reason: string): string =>
      `Cannot use ${name} in Redis (${reason}). Check the server and the client's connection.`;
    // The client would hold the command in its queue until it reconnects.
    if (client.isReady === false) throw unavailable(failed("the client is not connected"));

    const ms = this.#timeoutMs;
    const timedOut = (): OAuth2Error => unavailable(failed(`no answer within ${ms} ms`));
    const command = { keys: [name, `${name}:lease`, `${name}:stamp`], arguments: args };
    try {
      return await withDeadline({ ms, timedOut }, (abortSignal) => {
        const sender = client.withCommandOptions?.({ abortSignal }) ?? client;
        return abortable(sender.eval(script, command), abortSignal);
      });
    } catch (error) {
      throw toOAuth2Error(error, "storage_unavailable", failed(reasonOf(error)));
    }
  }
}
