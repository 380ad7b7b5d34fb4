import { KeyedMutex } from "../../async/mutex.js";
import { OAuth2Error } from "../../errors.js";
import { Connection } from "./connection.js";
import { connectTo, type PostgresPool } from "./pool.js";

/** A restart of the server leaves dead connections in the pool, which show only when used. */
const MAX_RECONNECTS = 3;

/** A connection that is in use until `end`. */
export interface Loan {
  readonly connection: Connection;
  end(): Promise<void>;
}

/** Lends one connection to all who ask, and gives it back when the last of them is done. */
class SharedConnection {
  readonly #pool: PostgresPool;
  #current: { opening: Promise<Connection>; open?: Connection; users: number } | undefined;
  #hasPooler: boolean | undefined;

  constructor(pool: PostgresPool) {
    this.#pool = pool;
  }

  async borrow(): Promise<Loan> {
    if (this.#current?.open?.isBroken) this.#current = undefined;
    const shared = (this.#current ??= { opening: this.#open(), users: 0 });
    shared.users++;
    const end = async (): Promise<void> => {
      if (--shared.users > 0) return;
      if (this.#current === shared) this.#current = undefined;
      await shared.open?.close();
    };
    try {
      return { connection: (shared.open = await shared.opening), end };
    } catch (error) {
      await end();
      throw error;
    }
  }

  async #open(): Promise<Connection> {
    const connection = new Connection(await connectTo(this.#pool));
    try {
      if ((this.#hasPooler ??= await connection.hasPooler())) await connection.pin();
    } catch (error) {
      // Its first statement reports this.
      connection.break(error as Error);
    }
    return connection;
  }
}

const byPool = new WeakMap<PostgresPool, Database>();

/**
 * What all stores on one pool share. They take one connection from it between them, for any number
 * of locks and for the statements made under those, so that they never wait for each other's.
 */
export class Database {
  /** By lock. A session may take its own lock again, so callers in this process take turns here. */
  readonly waiters = new KeyedMutex();
  readonly #shared: SharedConnection;

  static of(pool: PostgresPool): Database {
    const database = byPool.get(pool) ?? new Database(pool);
    byPool.set(pool, database);
    return database;
  }

  private constructor(pool: PostgresPool) {
    // With no listener, a connection that breaks after we gave it back would end the process.
    pool.on("error", () => undefined);
    this.#shared = new SharedConnection(pool);
  }

  /** Runs statements that may be repeated if the connection breaks. */
  async run<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const [loan, result] = await onLiveConnection(this.#shared, work);
    await loan.end();
    return result;
  }

  /** Runs `take`, and keeps the connection until the loan is ended. */
  async keep(take: (connection: Connection) => Promise<void>): Promise<Loan> {
    return (await onLiveConnection(this.#shared, take))[0];
  }
}

async function onLiveConnection<T>(
  shared: SharedConnection,
  work: (connection: Connection) => Promise<T>,
): Promise<[Loan, T]> {
  for (let retries = 0; ; retries++) {
    const loan = await shared.borrow();
    try {
      return [loan, await work(loan.connection)];
    } catch (error) {
      await loan.end();
      const isFinal = error instanceof OAuth2Error || retries === MAX_RECONNECTS;
      if (isFinal || !loan.connection.isBroken) throw error;
    }
  }
}
