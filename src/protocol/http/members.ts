// Reading the members of a reply, whose types no server can be relied on for.
import { OAuth2Error, type OAuth2ErrorDetails } from "../../errors.js";

/** A count of seconds, from a number or a wholly numeric string. Anything else is unknown. */
export function toSeconds(value: unknown): number | undefined {
  const isNumeric = typeof value === "string" && /^\s*\d+(\.\d+)?\s*$/.test(value);
  const seconds = isNumeric ? Number(value) : value;
  // The bound keeps every expiry within what a Date can hold.
  return typeof seconds === "number" && seconds >= 0 && seconds < 1e12 ? seconds : undefined;
}

/** The first value that is a string and not blank. */
export function firstText(...values: unknown[]): string | undefined {
  return values.find((value): value is string => typeof value === "string" && value.trim() !== "");
}

export function invalidResponse(message: string, details?: OAuth2ErrorDetails): OAuth2Error {
  return new OAuth2Error("invalid_response", message, details);
}
