import { isRecord } from "../../text/json.js";
import { firstText } from "./members.js";

type Members = Record<string, unknown>;

/** The codes that a client acts on, which mean the same in whichever member they stand. */
const STANDARD_CODES = new Set<unknown>([
  "access_denied",
  "authorization_pending",
  "expired_token",
  "invalid_client",
  "invalid_grant",
  "invalid_request",
  "invalid_scope",
  "slow_down",
  "temporarily_unavailable",
  "unauthorized_client",
  "unsupported_grant_type",
  "use_dpop_nonce",
]);
const STILL_WAITING = new Set<unknown>(["authorization_pending", "slow_down"]);
const CODE_MEMBERS = ["error_code", "errorCode", "code", "error_type", "errorType"];
const TEXT_MEMBERS = [
  "error_description",
  "message",
  "error_message",
  "errorMessage",
  "msg",
  "detail",
];

/**
 * The error that members name. `failedAt` is the status of a reply that is known to be a failure,
 * whose code may be anywhere. Otherwise only `error` counts, since the other members are data.
 */
export function errorAmong(
  members: Members,
  failedAt?: number,
): { name: string | undefined; text: string | undefined } | undefined {
  const { error } = members;
  // Graph-style servers nest it: {"error": {"type": "OAuthException", "message": "…"}}.
  const nested = isRecord(error) ? error : {};
  const text = firstText(...TEXT_MEMBERS.flatMap((name) => [nested[name], members[name]]));
  const mayBeElsewhere = failedAt !== undefined && !members.access_token;
  const elsewhere = mayBeElsewhere ? codesElsewhere(members, failedAt) : [];

  // A word says more than a number, a status line or the type that it stands beside.
  const candidates = [
    ...[error, ...elsewhere].filter((value) => STILL_WAITING.has(value)),
    ...[error].filter((value) => isWord(value) && !isStatusLine(value)),
    ...[nested.code, nested.error, nested.type].filter((value) => STANDARD_CODES.has(value)),
    ...elsewhere.filter((value) => STANDARD_CODES.has(value)),
    ...[nested.code, nested.error].filter(isWord),
    ...[error, nested.type, nested.status, nested.code],
    ...elsewhere,
  ];
  const name = candidates.map(errorName).find(Boolean);
  const isBareFailure = error === true || (isRecord(error) && nested.code === undefined);
  return (name ?? (text && isBareFailure)) ? { name, text } : undefined;
}

/** A standard code in any member, or a failing reply's own word in a member that is named for one. */
function codesElsewhere(members: Members, status: number): unknown[] {
  const holders = [members, members.error, members.data, [members.errors].flat()[0]].filter(
    isRecord,
  );
  const standard = holders
    .flatMap((holder) => Object.values(holder))
    .filter((value) => STANDARD_CODES.has(value));
  const own = status >= 400 ? CODE_MEMBERS.map((name) => members[name]).filter(isWord) : [];
  return [...standard, ...own];
}

function isWord(value: unknown): value is string {
  return typeof value === "string" && /^[a-z][\w.:-]{0,63}$/i.test(value);
}

function isStatusLine(word: string): boolean {
  return word === "Unauthorized" || word === "Forbidden";
}

/** Some servers number their errors, and report success as 0 or "ok". */
function errorName(value: unknown): string | undefined {
  const name = typeof value === "number" ? String(value) : firstText(value);
  return name && !/^(0|false|null|ok|success)$/i.test(name) ? name : undefined;
}
