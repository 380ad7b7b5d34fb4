/** Gives one object for each key, for as long as it is in use or among those last asked for. */
export class RecentCache<Value extends object> {
  readonly #size: number;
  readonly #recent = new Map<string, Value>();
  readonly #alive = new Map<string, WeakRef<Value>>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.#alive.get(key)?.deref()) this.#alive.delete(key);
  });

  constructor(size: number) {
    this.#size = size;
  }

  get(key: string, create: () => Value): Value {
    let value = this.#alive.get(key)?.deref();
    if (!value) {
      value = create();
      this.#alive.set(key, new WeakRef(value));
      this.#collected.register(value, key);
    }
    this.#recent.delete(key);
    this.#recent.set(key, value);
    for (const oldest of this.#recent.keys()) {
      if (this.#recent.size <= this.#size) break;
      this.#recent.delete(oldest);
    }
    return value;
  }
}
