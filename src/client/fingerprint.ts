const ids = new WeakMap<object, number>();
let lastId = 0;

/** Settings do not nest deeper than this, unless they are circular. */
const MAX_DEPTH = 8;

/** A number that stands for one object. */
export function idOf(object: object | undefined): number {
  if (!object) return 0;
  if (!ids.has(object)) ids.set(object, ++lastId);
  return ids.get(object) ?? 0;
}

/** A text that is the same for equal data. Functions and instances of classes equal only themselves. */
export function fingerprintOf(value: unknown, depth = 0): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (Object(value) !== value) return String(value);
  if (value instanceof Uint8Array) return `<${Buffer.from(value).toString("base64")}>`;
  const isData = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  if (!isData || depth === MAX_DEPTH) return `#${idOf(value as object)}`;
  const members = Object.entries(value as object)
    .filter(([, member]) => member !== undefined)
    .map(([name, member]) => `${JSON.stringify(name)}:${fingerprintOf(member, depth + 1)}`);
  return `{${members.sort().join()}}`;
}
