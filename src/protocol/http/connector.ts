/** How one request is to reach its server. */
export interface Route {
  readonly url: URL;
  /** The proxy to tunnel through, if any. */
  readonly proxy: string | undefined;
  /** Whether the runtime has a proxy of its own, from the environment, that must not be used. */
  readonly avoidsProxy: boolean;
}

/** Tells one runtime's `fetch` about proxies and certificates. Each has its own options for them. */
export interface Connector {
  optionsFor(route: Route): object;
  /** Closes the connections, each once its requests are done. */
  close(): void;
}
