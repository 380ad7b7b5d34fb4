import { OAuth2Error } from "../errors.js";

/** The longest delay that `setTimeout` takes; beyond it, the timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** The error with which work ends when its signal is aborted. */
export function abortError(signal: AbortSignal): OAuth2Error {
  const cause: unknown = signal.reason;
  if (cause instanceof OAuth2Error) return cause;
  return cause instanceof Error && cause.name === "TimeoutError"
    ? new OAuth2Error("timeout", "The caller's signal timed out.", { cause })
    : new OAuth2Error("cancelled", "The caller's signal was aborted.", { cause });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

type AbortListener = (error: OAuth2Error) => void;

/** One real listener for each signal: Node warns at eleven, and callers share signals freely. */
const listenersBySignal = new WeakMap<AbortSignal, Set<AbortListener>>();

/** Calls back when the signal is aborted, at once if it already is. Returns the unsubscribe. */
export function onAbort(signal: AbortSignal | undefined, listener: AbortListener): () => void {
  if (signal?.aborted) listener(abortError(signal));
  if (!signal || signal.aborted) return () => undefined;

  const listeners = listenersBySignal.get(signal) ?? new Set();
  if (listeners.size === 0) {
    listenersBySignal.set(signal, listeners);
    signal.addEventListener("abort", notifyListeners);
  }
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) signal.removeEventListener("abort", notifyListeners);
  };
}

function notifyListeners(this: AbortSignal): void {
  const error = abortError(this);
  for (const listener of listenersBySignal.get(this) ?? []) listener(error);
}

/** Stops waiting when the signal is aborted. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const unsubscribe = onAbort(signal, reject);
    void work.then(resolve, reject).finally(unsubscribe);
  });
}

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS));
  });
  return abortable(elapsed, signal).finally(() => clearTimeout(timer));
}

/** Runs work with a signal that follows `signal`, and is aborted with `timedOut()` after `ms`. */
export async function withDeadline<T>(
  { ms, signal, timedOut }: { ms: number; signal?: AbortSignal; timedOut: () => OAuth2Error },
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(timedOut()), Math.min(ms, MAX_TIMER_MS));
  const unsubscribe = onAbort(signal, (error) => controller.abort(error));
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    unsubscribe();
  }
}
