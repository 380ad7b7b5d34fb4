import { abortable, withDeadline } from "../../async/abort.js";
import { Semaphore } from "../../async/semaphore.js";
import type { OAuth2Error } from "../../errors.js";
import { systemCode, unavailable } from "../failures.js";
import type { PostgresClient } from "./pool.js";

const TIMEOUT_MS = 10_000;
/** A process that was frozen reads the answer that is there, rather than dropping its locks. */
const GRACE = { ms: 2000, onStart: () => undefined };

/** A connection that many callers use, one statement at a time. */
export class Connection {
  readonly #client: PostgresClient;
  readonly #turns = new Semaphore(1);
  #failure: Error | undefined;
  #isPinned = false;

  constructor(client: PostgresClient) {
    this.#client = client;
    client.on("error", this.break);
  }

  /** Once it is, the server has dropped its locks or is about to. */
  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  readonly break = (error: Error): void => {
    if (this.#failure) return;
    this.#failure = error;
    this.#client.release(true);
  };

  /** Whether a pooler such as PgBouncer is in between: it makes up the process id that it gives. */
  async hasPooler(): Promise<boolean> {
    const [row] = await this.query("SELECT pg_backend_pid()::text AS pid");
    return row?.pid !== String((this.#client as { processID?: number }).processID);
  }

  /** Keeps a transaction open, so that a pooler keeps us on the session that has our locks. */
  async pin(): Promise<void> {
    await this.query("BEGIN ISOLATION LEVEL READ COMMITTED");
    this.#isPinned = true;
  }

  /** Runs and commits a statement whose columns are all text, which no type parser changes. */
  query(text: string, ...values: unknown[]): Promise<Partial<Record<string, string>>[]> {
    return this.#turns.run(async () => {
      try {
        return (await this.#send(text, values)).rows as Record<string, string>[];
      } finally {
        if (this.#isPinned) await this.#send("COMMIT AND CHAIN");
      }
    });
  }

  async close(): Promise<void> {
    if (this.#isPinned) await this.#send("COMMIT").catch(this.break);
    if (this.#failure) return;
    this.#client.off("error", this.break);
    this.#client.release();
  }

  async #send(text: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    if (this.#failure) throw this.#failure;
    const timedOut = (): OAuth2Error =>
      unavailable(`PostgreSQL did not answer within ${TIMEOUT_MS} ms. Check the server.`);
    try {
      return await withDeadline({ ms: TIMEOUT_MS, grace: GRACE, timedOut }, (signal) =>
        abortable(this.#client.query(text, values), signal),
      );
    } catch (error) {
      if (!leavesSessionAlive(error)) this.break(error as Error);
      throw error;
    }
  }
}

/** Whether the server refused one statement, by its SQLSTATE. Classes 08 and 57P end the session. */
function leavesSessionAlive(error: unknown): boolean {
  return (
    error instanceof Error && "severity" in error && !/^(08|57P|25P03)/.test(systemCode(error))
  );
}
