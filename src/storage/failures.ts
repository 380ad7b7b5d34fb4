import { OAuth2Error } from "../errors.js";
import { printable } from "../text/printable.js";

export const WAY_OUT =
  "Call forgetTokens() and sign in again (forgetClient() drops a stored registration).";

export function unavailable(message: string, cause?: unknown): OAuth2Error {
  return new OAuth2Error("storage_unavailable", message, { cause });
}

export function corrupt(location: string, problem: string, cause?: unknown): OAuth2Error {
  const message = `The record at ${location} ${problem}. ${WAY_OUT}`;
  return new OAuth2Error("storage_corrupt", message, { cause });
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}

/** What a backend said, fit to quote in a message. */
export function reasonOf(error: unknown): string {
  return printable(error instanceof Error ? error.message || error.name : String(error), 200);
}

/** For a step that can be done without: its failure gives `undefined`. */
export function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}
