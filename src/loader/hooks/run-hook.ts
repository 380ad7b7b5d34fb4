import { toOAuth2Error, type OAuth2Error } from "../../errors.js";

/** How one attempt ended: with a response or with an error. */
export interface Outcome {
  /** The request's method. */
  readonly method: string;
  /** The request's URL, without the token. */
  readonly url: string;
  /** Counts from 1. */
  readonly attempt: number;
  /** The response. The caller may still get it, so read the body from a `clone()`. */
  readonly response?: Response;
  /** Why there is no response: `network_error` or `timeout`. */
  readonly error?: OAuth2Error;
}

/** Runs the user's code, and names it if it throws. */
export async function runHook<T>(name: string, hook: () => T | Promise<T>): Promise<T> {
  try {
    return await hook();
  } catch (error) {
    throw hookError(name, error);
  }
}

export function hookError(name: string, error: unknown): OAuth2Error {
  return toOAuth2Error(error, "hook_failed", `${name} threw. See this error's cause.`);
}
