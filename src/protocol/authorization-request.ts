import { issueRequestObject } from "oauth4webapi";
import { OAuth2Error } from "../errors.js";
import { describeClient, type Client } from "./client-auth.js";
import type { Metadata } from "./metadata/discovery.js";
import { toForm, withQuery, type RequestParameters } from "./metadata/endpoints.js";
import { signingOptions } from "./keys.js";
import { firstText, invalidResponse, readMembers } from "./http/reply.js";
import type { AuthorizationServer, CallOptions } from "./server.js";

/** The page to show: with plain parameters, signed ones (JAR), or a reference to them (PAR). */
export async function authorizationUrl(
  server: AuthorizationServer,
  metadata: Partial<Metadata>,
  client: Client,
  parameters: URLSearchParams,
  options: CallOptions,
): Promise<string> {
  const { jar, par } = server.settings;
  const endpoint = await server.metadata.endpoint("authorize");
  let form = jar ? await sign(server, metadata, client, parameters) : parameters;
  if (par ?? metadata.require_pushed_authorization_requests === true) {
    form = await push(server, client, form, options);
  }
  return withQuery(endpoint, form);
}

/** RFC 9101. */
async function sign(
  server: AuthorizationServer,
  { issuer = "" }: Partial<Metadata>,
  client: Client,
  form: URLSearchParams,
): Promise<URLSearchParams> {
  const described = describeClient(client.id, server.settings);
  const key = await server.signingKey();
  const request = await issueRequestObject(
    { issuer },
    described,
    form,
    key,
    signingOptions(key),
  ).catch((cause: unknown) => {
    throw new OAuth2Error("invalid_settings", "The request object could not be signed.", { cause });
  });
  // OpenID Connect Core 6.1 wants these outside the object as well.
  const outside = { response_type: form.getAll("response_type"), scope: form.getAll("scope") };
  return toForm({ client_id: client.id, ...outside, request });
}

/** RFC 9126. */
async function push(
  server: AuthorizationServer,
  client: Client,
  form: URLSearchParams,
  options: CallOptions,
): Promise<URLSearchParams> {
  const extras = server.settings.parameters?.par;
  const own = Object.fromEntries([...form.keys()].map((name) => [name, form.getAll(name)]));
  const pushed = toForm(typeof extras === "object" ? (extras as RequestParameters) : {}, own);
  const reply = await server.post("par", client, pushed, readMembers, options);
  const requestUri = firstText(reply.request_uri);
  if (!requestUri) throw invalidResponse("The reply to the pushed request has no request_uri.");
  return toForm({ client_id: client.id, request_uri: requestUri });
}
