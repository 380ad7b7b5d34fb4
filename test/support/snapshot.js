/** All that a store holds, by key. */
export async function contentsOf(storage) {
  const keys = await storage.list("");
  return Object.fromEntries(
    await Promise.all(keys.map(async (key) => [key, await storage.get(key)])),
  );
}

/** Returns the function that puts a store back as it is now, as a failover or a backup does. */
export async function snapshotOf(storage) {
  const before = await contentsOf(storage);
  return async () => {
    for (const key of await storage.list("")) if (!(key in before)) await storage.delete(key);
    for (const [key, value] of Object.entries(before)) await storage.set(key, value);
  };
}
