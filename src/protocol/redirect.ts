import type { OAuth2Error } from "../errors.js";
import { parseObject } from "../text/json.js";
import { parseUrl } from "../text/url.js";
import { stepAt } from "./advice.js";
import { inStep } from "./http/step.js";
import { issuerMatches, issuerMismatch, type Metadata } from "./metadata/discovery.js";
import { invalidResponse } from "./http/members.js";
import { serverError } from "./http/reply.js";

const JWT_CLAIMS = ["aud", "exp", "iat", "nbf", "jti"];

/** What the redirect that ends one authorization request must look like. */
export interface ExpectedRedirect {
  readonly redirectUri: string;
  readonly state: string;
  readonly responseType: "code" | "token";
  readonly responseMode?: string;
  readonly metadata: Partial<Metadata>;
}

/** Whether the answer comes as a JWT (JARM), whose signature is still to be checked once it matches. */
export function isSigned({ responseMode }: ExpectedRedirect): boolean {
  return responseMode?.endsWith("jwt") ?? false;
}

/** A redirect's parameters, from its query or its fragment, if it is the one that is awaited. */
export function matchRedirect(
  text: string,
  expected: ExpectedRedirect,
): URLSearchParams | undefined {
  const url = parseUrl(text.trim());
  if (!url || addressOf(url) !== addressOf(new URL(expected.redirectUri))) return undefined;
  return [new URLSearchParams(url.hash.slice(1)), url.searchParams]
    .map((parameters) => (isSigned(expected) ? unwrap(parameters) : parameters))
    .find((parameters) => {
      const states = parameters.getAll("state");
      return states.length === 1 && states[0] === expected.state;
    });
}

/** The parameters inside a `response`, and that itself. None from beside it is taken. */
function unwrap(parameters: URLSearchParams): URLSearchParams {
  const response = parameters.get("response");
  if (!response) return parameters;
  const claims = parseObject(Buffer.from(response.split(".")[1] ?? "", "base64url").toString());
  const inside = Object.entries(claims)
    .filter(([name, value]) => !JWT_CLAIMS.includes(name) && typeof value !== "object")
    .map(([name, value]) => [name, String(value)] as const);
  return new URLSearchParams({ ...Object.fromEntries(inside), response });
}

/** What is wrong with a matching redirect, if anything. */
export function redirectError(
  parameters: URLSearchParams,
  { metadata, responseType }: ExpectedRedirect,
): OAuth2Error | undefined {
  const repeated = ["iss", "code", "access_token", "error"].find(
    (name) => parameters.getAll(name).length > 1,
  );
  if (repeated) return invalidResponse(`The redirect has "${repeated}" more than once.`);

  // RFC 9207: an error from the wrong server is no more to be believed than a code.
  const iss = parameters.get("iss");
  if (iss !== null && metadata.issuer && !issuerMatches(metadata.issuer, iss)) {
    return issuerMismatch("The redirect", metadata.issuer, iss);
  }
  const namesIssuer = iss !== null || (responseType === "token" && parameters.has("id_token"));
  if (!namesIssuer && metadata.authorization_response_iss_parameter_supported === true) {
    return invalidResponse(
      `The redirect has no "iss", though the server says that it sends one, or "requireIss" is set.`,
    );
  }

  const awaited = responseType === "code" ? "code" : "access_token";
  const refusal = serverError(Object.fromEntries(parameters), []);
  if (refusal) return inStep(stepAt("authorize"), refusal);
  return parameters.get(awaited) ? undefined : invalidResponse(`The redirect has no "${awaited}".`);
}

/** Windows adds a slash to a deep link, and browsers may change the case of its host. */
function addressOf({ protocol, host, pathname }: URL): string {
  return `${protocol}//${host.toLowerCase()}${pathname.replace(/\/$/, "")}`;
}
