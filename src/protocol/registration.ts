import { hasCode, OAuth2Error } from "../errors.js";
import { isSafeReferral } from "../text/url.js";
import type { Client } from "./client-auth.js";
import { metadataFor, supports, type RegistrationNeeds } from "./client-metadata.js";
import { withRetries } from "./http/http.js";
import { firstText, invalidResponse, throwIfFailed, type Members } from "./http/reply.js";
import type { AuthorizationServer } from "./server.js";

/** A registered client, as the server describes it (RFC 7591 section 3.2.1). */
export interface ClientRegistration {
  /** The client's id. */
  readonly client_id: string;
  /** The client's secret, if it has one. */
  readonly client_secret?: string;
  /** Any other member, such as `redirect_uris`. */
  readonly [member: string]: unknown;
}

/** RFC 7591. oauth4webapi is not used: it refuses status 200, and a secret with no expiry. */
export async function register(
  server: AuthorizationServer,
  needs: RegistrationNeeds,
): Promise<ClientRegistration> {
  const url = await server.metadata.endpoint("registration").catch((error: unknown) => {
    if (!hasCode(error, "unsupported")) throw error;
    const message = `"clientId" is missing, and the server has no known endpoint to register one.`;
    throw new OAuth2Error("invalid_settings", message);
  });
  try {
    return await registerAt(url, server, needs);
  } catch (error) {
    // A server need not publish every scope that it has, but some refuse to register any other.
    const { scopes_supported: published } = await server.metadata.describe("registration");
    const scopes = needs.scopes.filter((scope) => supports(published, scope));
    if (!hasCode(error, "invalid_client_metadata") || scopes.length === needs.scopes.length)
      throw error;
    return registerAt(url, server, { ...needs, scopes });
  }
}

async function registerAt(
  url: string,
  server: AuthorizationServer,
  needs: RegistrationNeeds,
): Promise<ClientRegistration> {
  const metadata = withoutNulls({
    ...(await metadataFor(server, needs)),
    ...server.settings.clientMetadata,
  });
  // The redirect URI in use must be registered, whatever others the settings list.
  if (needs.redirectUri) {
    const listed = [server.settings.clientMetadata?.redirect_uris ?? []].flat();
    metadata.redirect_uris = [...new Set([needs.redirectUri, ...listed])];
  }
  const init = jsonRequest("POST", server.settings.initialAccessToken, metadata);
  const reply = await server.fetchJson("registration", url, init);
  // A short reply leaves the request standing, but confirms no native client and no misfit method.
  const fits =
    String(metadata.token_endpoint_auth_method).startsWith("client_secret") ===
    Boolean(reply.client_secret);
  const assumed = without(metadata, [
    "application_type",
    ...(fits ? [] : ["token_endpoint_auth_method"]),
  ]);
  return toRegistration({ ...assumed, ...withoutNulls(reply) });
}

/** RFC 7592 section 2.1, or 2.2 with `changes`. */
export async function readOrUpdate(
  server: AuthorizationServer,
  registration: ClientRegistration,
  changes?: Members,
): Promise<ClientRegistration> {
  const { url, token } = await managementOf(server, registration);
  const changed = withoutNulls({ ...registration, ...changes, client_id: registration.client_id });
  const init = changes
    ? jsonRequest("PUT", token, without(changed, SERVER_OWNED))
    : jsonRequest("GET", token);
  // Replies may be short: a server that keeps only hashes of the secrets cannot send them again.
  return toRegistration({
    ...changed,
    ...withoutNulls(await server.fetchJson("registration", url, init)),
  });
}

/** RFC 7592 section 2.3. */
export async function unregister(
  server: AuthorizationServer,
  registration: ClientRegistration,
): Promise<void> {
  const { url, token } = await managementOf(server, registration);
  const { method, headers } = jsonRequest("DELETE", token);
  const init = { method, headers: server.headersFor("registration", headers) };
  await withRetries(async () => throwIfFailed(await server.http.send(url, init))).catch(
    (error: unknown) => {
      if (!isGone(error)) throw error;
    },
  );
}

/** Whether a management call failed for want of the client. RFC 7592 says 401; servers differ. */
export function isGone(error: unknown): boolean {
  return (
    error instanceof OAuth2Error &&
    ([401, 404, 410].includes(error.status ?? 0) || error.code === "invalid_client")
  );
}

export function clientOf(registration: ClientRegistration): Client & { secret?: string } {
  return {
    id: registration.client_id,
    secret: registration.client_secret,
    authMethod: firstText(registration.token_endpoint_auth_method),
  };
}

const SERVER_OWNED = [
  "registration_access_token",
  "registration_client_uri",
  "client_secret_expires_at",
  "client_id_issued_at",
];

async function managementOf(
  server: AuthorizationServer,
  registration: ClientRegistration,
): Promise<{ url: string; token: string }> {
  const url = registration.registration_client_uri;
  const token = firstText(registration.registration_access_token);
  const endpoint = await server.metadata.endpoint("registration");
  if (token && isSafeReferral(endpoint, url)) return { url, token };
  throw new OAuth2Error("unsupported", "The server offers no way to manage this registration.");
}

function jsonRequest(method: string, token: string | undefined, json?: Members): RequestInit {
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(json && { "content-type": "application/json" }),
  };
  return { method, headers, body: json && JSON.stringify(json) };
}

function toRegistration(members: Members): ClientRegistration {
  const { client_id: id, client_secret: secret } = members;
  const clientId = typeof id === "number" ? String(id) : firstText(id);
  if (!clientId) throw invalidResponse("The registration reply has no client_id.");
  return { ...withoutNulls({ ...members, client_secret: firstText(secret) }), client_id: clientId };
}

function withoutNulls(members: Members): Members {
  return Object.fromEntries(Object.entries(members).filter(([, value]) => (value ?? "") !== ""));
}

function without(members: Members, names: string[]): Members {
  return Object.fromEntries(Object.entries(members).filter(([name]) => !names.includes(name)));
}
