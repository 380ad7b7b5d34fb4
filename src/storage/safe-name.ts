/** The hyphen rules out the names that Windows reserves. */
const PLAIN_KEY = /^[a-z]{1,20}-[a-z\d-]{1,100}$/;

/**
 * A name for a key that is safe in any file system, Redis hash tag or text column. A key such as
 * `tokens-1f2e` stands for itself, and any other is hashed.
 */
export function safeName(key: string): string {
  if (PLAIN_KEY.test(key)) return key;
  // As UTF-16, since UTF-8 would turn every lone surrogate into the same character.
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256").update(key, "utf16le");
  return `_${hash.digest("hex")}`;
}

/** The distinct keys with this prefix among a store's names. A hashed name gives no key back. */
export function keysAmong(names: string[], prefix: string): string[] {
  return [...new Set(names)].filter((name) => name.startsWith(prefix) && PLAIN_KEY.test(name));
}
