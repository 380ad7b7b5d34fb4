import { abortable, withDeadline } from "../../async/abort.js";
import { type OAuth2Error, toOAuth2Error } from "../../errors.js";
import { reasonOf, unavailable } from "../failures.js";
import type { Connection } from "./clients.js";
import { FULL_NAME, SCAN } from "./scripts.js";

/** Runs scripts on a server or a cluster, with a deadline and a typed error for each. */
export class Server {
  readonly #connection: Connection;
  readonly #timeoutMs: number;

  constructor(connection: Connection, timeoutMs: number) {
    this.#connection = connection;
    this.#timeoutMs = timeoutMs;
  }

  /** Runs a script on the three keys of the record whose value is at `name`. */
  run(script: string, name: string, ...args: string[]): Promise<unknown> {
    const keys = [name, `${name}:lease`, `${name}:stamp`];
    return this.#call(name, (signal) => this.#connection.run(script, keys, args, signal));
  }

  /** What stands between the braces, in every key `<prefix>{…}` on every node. */
  async tags(prefix: string, tagPrefix: string): Promise<string[]> {
    const name = `${prefix}{*}`;
    // The client may put a prefix of its own before each key, but not before a pattern.
    const start = String(await this.run(FULL_NAME, name)).slice(0, -"*}".length);
    const pattern = `${(start + tagPrefix).replace(/[*?[\]\\]/g, "\\$&")}*}`;
    const tags: string[] = [];
    for (const shard of await this.#call(name, () => this.#connection.shards())) {
      let cursor = "0";
      do {
        const scan = (signal: AbortSignal): Promise<unknown> =>
          shard.run(SCAN, [], [cursor, pattern], signal);
        const [next, keys] = (await this.#call(name, scan)) as [unknown, unknown[]];
        for (const key of keys) tags.push(String(key).slice(start.length, -1));
        cursor = String(next);
      } while (cursor !== "0");
    }
    return tags;
  }

  async #call<T>(name: string, send: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const failed = (reason: string): string =>
      `Cannot use ${name} in Redis (${reason}). Check the server and the client's connection.`;
    if (this.#connection.isDown()) throw unavailable(failed("the client is not connected"));

    const ms = this.#timeoutMs;
    const timedOut = (): OAuth2Error => unavailable(failed(`no answer within ${ms} ms`));
    try {
      return await withDeadline({ ms, timedOut }, (signal) => abortable(send(signal), signal));
    } catch (error) {
      // ioredis attaches the command, and with it the tokens.
      for (const member of ["command", "previousErrors", "lastNodeError"]) {
        if (error instanceof Error) Reflect.deleteProperty(error, member);
      }
      throw toOAuth2Error(error, "storage_unavailable", failed(reasonOf(error)));
    }
  }
}
