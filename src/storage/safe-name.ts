/**
 * A name for a key that is safe in any file system and in a Redis hash tag. A key such as
 * `tokens-1f2e` stands for itself; the hyphen rules out the names that Windows reserves.
 */
export function safeName(key: string): string {
  if (/^[a-z]{1,20}-[a-z\d-]{1,100}$/.test(key)) return key;
  // As UTF-16, since UTF-8 would turn every lone surrogate into the same character.
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256").update(key, "utf16le");
  return `_${hash.digest("hex")}`;
}
