import { parseObject } from "./text/json.js";
import { HIDDEN } from "./text/printable.js";

/** The claims of a validated ID token. */
export interface Claims {
  /** The issuer. */
  readonly iss: string;
  /** The user's identifier at that issuer. */
  readonly sub: string;
  /** Any other claim. */
  readonly [name: string]: unknown;
}

/** What a sign-in yields. Read-only, and `console.log` shows none of its secrets. */
export interface Tokens {
  /** What requests are signed with. */
  readonly accessToken: string;
  /** `"DPoP"` if each request must prove that it holds the token's key. */
  readonly tokenType: "Bearer" | "DPoP";
  /** Spent by grantline alone: using it elsewhere can end the sign-in. */
  readonly refreshToken?: string;
  /** When the access token expires, in epoch milliseconds by this machine's clock. */
  readonly expiresAt?: number;
  /** The scopes granted, or those asked for if the server did not say. */
  readonly scopes: readonly string[];
  /** The OpenID Connect ID token. */
  readonly idToken?: string;
  /** Set only from an ID token that was validated: that takes the `openid` scope and an issuer. */
  readonly claims?: Claims;
  /** The reply's other members. */
  readonly extra: Readonly<Record<string, unknown>>;
  /** The redirect's other parameters, such as a company id. Whoever holds the browser can alter them. */
  readonly redirectExtra?: Readonly<Record<string, string>>;
}

/** Tokens from elsewhere, for `setTokens`. */
export interface ExternalTokens {
  /** The access token, which is sent as a bearer token. */
  readonly accessToken: string;
  /** From now on, only this client may spend it. */
  readonly refreshToken?: string;
  /** In epoch milliseconds. */
  readonly expiresAt?: number;
  /** Default: the `scope` setting. */
  readonly scopes?: readonly string[];
}

/** Who the ID token says that the user is, even if it could not be validated. */
export function subjectOf({ claims, idToken = "" }: Tokens): string | undefined {
  const payload = Buffer.from(idToken.split(".")[1] ?? "", "base64url").toString();
  const { sub } = claims ?? parseObject(payload);
  return typeof sub === "string" || typeof sub === "number" ? String(sub) : undefined;
}

/** Whether a token can stand in a header as it is (RFC 6749 appendix A.12). */
export function isHeaderSafe(token: unknown): token is string {
  return typeof token === "string" && /^[\x20-\x7e]+$/.test(token);
}

/** A frozen copy, without absent members, that keeps its secrets out of `console.log`. */
export function sealTokens(tokens: Tokens): Tokens {
  const present = Object.entries(tokens).filter(([, value]) => value !== undefined);
  const copy = structuredClone(Object.fromEntries(present)) as Tokens;
  return deepFreeze(
    inspectedAs(copy, () => ({
      ...copy,
      ...hide(copy, ["accessToken", "refreshToken", "idToken"]),
      // Some servers put more tokens here.
      extra: hide(copy.extra, Object.keys(copy.extra)),
    })),
  );
}

/** Makes `console.log` show `view()` in place of the object. */
export function inspectedAs<T extends object>(target: T, view: () => object): T {
  return Object.defineProperty(target, Symbol.for("nodejs.util.inspect.custom"), { value: view });
}

/** A placeholder for each of the named members that the object has. */
export function hide(source: object, names: string[]): Record<string, string> {
  return Object.fromEntries(names.filter((name) => name in source).map((name) => [name, HIDDEN]));
}

function deepFreeze<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(value).forEach(deepFreeze);
  return Object.freeze(value);
}
