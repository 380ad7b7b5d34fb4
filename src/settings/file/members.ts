import { invalidSettings } from "../rules.js";
import { isRecord } from "../../text/json.js";

export type Members = Record<string, unknown>;

/** Keys whose value is an id, a secret or an address, in either spelling. */
const EXACT = /^(client_?(id|secret)|basic|issuer|\w+ur[il]s?)$/i;
const INVISIBLE_EDGE = /^[\s\p{Cf}]|[\s\p{Cf}]$/u;

export function withoutAbsent(members: Members): Members {
  return Object.fromEntries(Object.entries(members).filter(([, value]) => value != null));
}

/** The members of an object in a file. A null counts as absent, as generated files mean it. */
export function membersOf(file: string, value: unknown): Members {
  if (!isRecord(value)) throw invalidSettings(file, "expected a JSON object, in { and }.");
  for (const [key, member] of Object.entries(value)) {
    // A slip in pasting, of which the server would say only "invalid_client".
    const isPadded = (item: unknown): boolean =>
      typeof item === "string" && INVISIBLE_EDGE.test(item);
    if (EXACT.test(key) && [member].flat().some(isPadded)) {
      throw invalidSettings(
        file,
        `"${key}" starts or ends with a space or an invisible character.`,
      );
    }
  }
  return withoutAbsent(value);
}
