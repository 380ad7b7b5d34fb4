import { createHash } from "node:crypto";
import { sleep, throwIfAborted } from "../../async/abort.js";
import { backoffMs } from "../../async/backoff.js";
import type { Database, Loan } from "./database.js";

/** The 64-bit number of a record's lock. Every version that shares a table must agree on it. */
export function lockId(table: string, name: string): string {
  const hash = createHash("sha256").update(`grantline ${table} ${name}`).digest();
  return hash.readBigInt64BE().toString();
}

/**
 * Takes a session's advisory lock, which lasts until the loan is ended or its connection is. It
 * polls, since a blocking wait would hold up all else on the connection.
 */
export async function acquire(
  database: Database,
  id: string,
  signal: AbortSignal | undefined,
): Promise<Loan> {
  const loan = await database.keep(async (connection) => {
    for (let retries = 0; ; retries++) {
      throwIfAborted(signal);
      const taken = await connection.query("SELECT WHERE pg_try_advisory_lock($1)", id);
      if (taken.length > 0) return;
      await sleep(backoffMs(retries, 10, 100), signal);
    }
  });
  const { connection } = loan;
  return {
    connection,
    async end() {
      // A connection that still has the lock must not go back to the pool.
      await connection.query("SELECT pg_advisory_unlock($1)", id).catch(connection.break);
      await loan.end();
    },
  };
}
