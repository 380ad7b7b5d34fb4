import { issueRequestObject } from "oauth4webapi";
import { OAuth2Error } from "../errors.js";
import { isRecord } from "../text/json.js";
import { signInTimeoutOf } from "../settings/settings.js";
import { printable } from "../text/printable.js";
import { describeClient, type Client } from "./client-auth.js";
import type { Metadata } from "./metadata/discovery.js";
import { toForm, withQuery, type RequestParameters } from "./metadata/endpoints.js";
import { signingOptions } from "./keys.js";
import { firstText, invalidResponse } from "./http/members.js";
import { readMembers } from "./http/reply.js";
import type { AuthorizationServer, CallOptions } from "./server.js";

const MAX_REQUEST_LIFETIME_MS = 24 * 3_600_000;

/** The page to show: with plain parameters, signed ones (JAR), or a reference to them (PAR). */
export async function authorizationUrl(
  server: AuthorizationServer,
  metadata: Partial<Metadata>,
  client: Client,
  parameters: URLSearchParams,
  options: CallOptions,
): Promise<string> {
  const { jar, par } = server.settings;
  checkPkce(metadata, parameters);
  const endpoint = await server.metadata.endpoint("authorize");

  if (par ?? metadata.require_pushed_authorization_requests === true) {
    const { form, credentials } = withParExtras(server, parameters);
    const signed = jar && { ...credentials, request: await sign(server, metadata, client, form) };
    const pushed = signed ? toForm(signed) : toForm(credentials, membersOf(form));
    return withQuery(endpoint, await push(server, client, pushed, options));
  }
  if (!jar) return withQuery(endpoint, parameters);

  // The browser carries it, and the person may open the page at any time during the sign-in.
  const lifetimeMs = Math.min(signInTimeoutOf(server.settings), MAX_REQUEST_LIFETIME_MS);
  const request = await sign(server, metadata, client, parameters, Math.ceil(lifetimeMs / 1000));
  // OpenID Connect Core 6.1 wants these outside the object as well.
  const { response_type, scope } = membersOf(parameters);
  return withQuery(endpoint, toForm({ client_id: client.id, response_type, scope, request }));
}

/** A server that ignores an S256 challenge would leave the code unprotected, and say nothing. */
function checkPkce(metadata: Partial<Metadata>, form: URLSearchParams): void {
  const listed = [metadata.code_challenge_methods_supported ?? []].flat();
  if (!form.has("code_challenge") || listed.length === 0 || listed.includes("S256")) return;
  throw new OAuth2Error(
    "unsupported",
    `The server's PKCE methods are ${printable(JSON.stringify(listed), 60)}, without S256. ` +
      `Enable S256 there, or set "pkce" to false to sign in without that protection.`,
  );
}

/** Client authentication is no part of the request, so it stays outside a request object. */
function withParExtras(
  server: AuthorizationServer,
  parameters: URLSearchParams,
): { form: URLSearchParams; credentials: RequestParameters } {
  const extras = server.settings.parameters?.par;
  const all = { ...(isRecord(extras) && (extras as RequestParameters)), ...membersOf(parameters) };
  const { client_secret, client_assertion, client_assertion_type, ...request } = all;
  const credentials = { client_secret, client_assertion, client_assertion_type };
  return { form: toForm(request), credentials };
}

function membersOf(form: URLSearchParams): RequestParameters {
  return Object.fromEntries([...form.keys()].map((name) => [name, form.getAll(name)]));
}

/** RFC 9101. */
async function sign(
  server: AuthorizationServer,
  { issuer = "" }: Partial<Metadata>,
  client: Client,
  form: URLSearchParams,
  lifetimeSeconds?: number,
): Promise<string> {
  const described = describeClient(client.id, server.settings);
  const key = await server.signingKey();
  return issueRequestObject(
    { issuer },
    described,
    form,
    key,
    signingOptions(key, lifetimeSeconds),
  ).catch((cause: unknown) => {
    throw new OAuth2Error("invalid_settings", "The request object could not be signed.", { cause });
  });
}

/** RFC 9126. */
async function push(
  server: AuthorizationServer,
  client: Client,
  form: URLSearchParams,
  options: CallOptions,
): Promise<URLSearchParams> {
  const reply = await server.post("par", client, form, readMembers, options);
  const requestUri = firstText(reply.request_uri);
  if (!requestUri) throw invalidResponse("The reply to the pushed request has no request_uri.");
  return toForm({ client_id: client.id, request_uri: requestUri });
}
