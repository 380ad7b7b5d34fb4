const used = new WeakSet<AbortSignal>();

/** True once for each signal. Most serve one request, and `fetch` can then be given them as they are. */
export function isFirstUse(signal: AbortSignal): boolean {
  if (used.has(signal)) return false;
  used.add(signal);
  return true;
}
