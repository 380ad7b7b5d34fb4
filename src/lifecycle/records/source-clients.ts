/** A client whose tokens another's are derived from, as in a token exchange. */
export interface SourceClient {
  /** What tells its tokens from all others in a store. */
  readonly identity: unknown;
  /** Names the person's sign-in that its tokens rest on, as last read. */
  signInId(): string | undefined;
  /** Reads its store again. */
  load(): Promise<unknown>;
  onSignedOut(listener: () => unknown): () => void;
}

/** Ties derived tokens to the sign-ins that they came from, lest one user get another's. */
export class SourceClients {
  readonly #sources: readonly SourceClient[];

  constructor(sources: readonly SourceClient[]) {
    this.#sources = sources;
  }

  /** Names the sign-ins that tokens must come from now. Absent for a client with no sources. */
  get current(): string | undefined {
    if (this.#sources.length === 0) return undefined;
    return this.#sources.map((source) => source.signInId()).join();
  }

  async load(): Promise<void> {
    for (const source of this.#sources) await source.load();
  }

  /** What was got for a user goes when that user does. A source keeps no child alive. */
  followSignOut(child: WeakRef<{ forget(): Promise<void> }>): void {
    for (const source of this.#sources) {
      const stop = source.onSignedOut(async () => {
        const client = child.deref();
        if (client) await client.forget();
        else stop();
      });
    }
  }
}
