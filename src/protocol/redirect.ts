import type { OAuth2Error } from "../errors.js";
import { parseUrl } from "../text/url.js";
import { stepAt } from "./advice.js";
import { inStep } from "./http/step.js";
import { issuerMatches, issuerMismatch, type Metadata } from "./metadata/discovery.js";
import { invalidResponse, serverError } from "./http/reply.js";

/** What the redirect that ends one authorization request must look like. */
export interface ExpectedRedirect {
  readonly redirectUri: string;
  readonly state: string;
  readonly responseType: "code" | "token";
  readonly metadata: Partial<Metadata>;
}

/** A redirect's parameters, from its query or its fragment, if it is the one that is awaited. */
export function matchRedirect(
  text: string,
  expected: ExpectedRedirect,
): URLSearchParams | undefined {
  const url = parseUrl(text.trim());
  if (!url || addressOf(url) !== addressOf(new URL(expected.redirectUri))) return undefined;
  return [new URLSearchParams(url.hash.slice(1)), url.searchParams].find((parameters) => {
    const states = parameters.getAll("state");
    return states.length === 1 && states[0] === expected.state;
  });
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
