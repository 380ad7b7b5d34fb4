/**
 * The `fetch` of Node 20 and 22 adds a body's length to one that the request states, as "3, 3".
 * Its own undici reads the first, and undici 7 refuses the pair.
 */
export function withOneLength<Headers>(headers: Headers): Headers {
  if (typeof headers !== "object" || headers === null) return headers;
  const name = Object.keys(headers).find((key) => key.toLowerCase() === "content-length");
  const stated = name && /^(\d+), \d+$/.exec(String(Reflect.get(headers, name)))?.[1];
  return stated ? { ...headers, [name]: stated } : headers;
}
