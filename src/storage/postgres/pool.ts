/** The part of a `pg` client that {@link PostgresStorage} uses. */
export interface PostgresClient {
  /** Runs a statement. */
  query(text: string, values?: unknown[]): Promise<Record<"rows", unknown[]>>;
  /** Listens for a broken connection. */
  on(event: "error", listener: (error: Error) => void): unknown;
  /** Stops listening. */
  off(event: "error", listener: (error: Error) => void): unknown;
  /** Gives the connection back to its pool, or closes it. */
  release(destroy?: boolean): void;
}

/** The part of a `pg` pool that {@link PostgresStorage} uses. */
export interface PostgresPool {
  /** Lends a connection. */
  connect(): Promise<PostgresClient>;
  /** Listens for idle connections that break. */
  on(event: "error", listener: (error: Error) => void): unknown;
  /** How many connections the pool has. A single client has no such member. */
  readonly totalCount: number;
}

/** How `pg`'s pool stands, and what it makes its connections from. */
interface PoolInternals {
  readonly idleCount?: number;
  readonly waitingCount?: number;
  readonly options?: { readonly max?: number };
  readonly Client?: new (options: unknown) => Omit<PostgresClient, "release"> & {
    connect(): Promise<unknown>;
    end(): Promise<void>;
  };
}

/**
 * A connection of the pool's, if that leaves one for the app, and else one more with the same
 * settings. The app may be holding all of them while it waits for a token.
 */
export async function connectTo(pool: PostgresPool): Promise<PostgresClient> {
  const { options, Client, idleCount = 0, waitingCount = 0 } = pool as PoolInternals;
  const free = (options?.max ?? Infinity) - (pool.totalCount - idleCount) - waitingCount;
  if (free > 1 || !Client) return pool.connect();

  const client = new Client(options);
  client.on("error", () => undefined);
  await client.connect();
  return Object.assign(client, { release: () => void client.end().catch(() => undefined) });
}
