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

/** What `pg`'s pool makes its connections from. */
interface PoolInternals {
  readonly options?: { readonly max?: number };
  readonly Client?: new (options: unknown) => Omit<PostgresClient, "release"> & {
    connect(): Promise<unknown>;
    end(): Promise<void>;
  };
}

/** For a pool that has none to spare: opens one more connection, with the pool's settings. */
export function extraConnector(pool: PostgresPool): (() => Promise<PostgresClient>) | undefined {
  const { options, Client } = pool as PoolInternals;
  if (options?.max !== 1 || !Client) return undefined;
  return async () => {
    const client = new Client(options);
    client.on("error", () => undefined);
    await client.connect();
    return Object.assign(client, { release: () => void client.end().catch(() => undefined) });
  };
}
