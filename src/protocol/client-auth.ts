import * as oauth from "oauth4webapi";
import { OAuth2Error, toOAuth2Error } from "../errors.js";
import { clockToleranceOf, type OAuth2Settings } from "../settings/settings.js";
import type { Metadata } from "./metadata/discovery.js";
import { signingOptions, type ImportedKey } from "./keys.js";
import { printable } from "../text/printable.js";

/** A client as the server knows it, from the settings or from registration. */
export interface Client {
  readonly id: string;
  readonly secret?: OAuth2Settings["clientSecret"];
  readonly authMethod?: string;
  /** What the server said at registration that it signs this client's ID tokens with. */
  readonly idTokenAlgorithm?: string;
}

export function chooseAuthMethod(
  client: Client,
  settings: OAuth2Settings,
  { token_endpoint_auth_methods_supported: supported }: Partial<Metadata>,
): string {
  if (settings.clientAssertion) return "clientAssertion";
  const { authMethod } = client;
  const hasSecret = client.secret !== undefined || settings.basicCredentials !== undefined;
  // A preset says where a secret goes, which is no reason to leave a client's key unused.
  const usesKey =
    !hasSecret && settings.privateKey && (!authMethod || authMethod === "client_secret_post");
  if (usesKey) return "private_key_jwt";
  if (authMethod) return authMethod;
  if (!hasSecret) return "none";

  const onlyInBody =
    client.secret &&
    Array.isArray(supported) &&
    supported.includes("client_secret_post") &&
    !supported.includes("client_secret_basic");
  return onlyInBody ? "client_secret_post" : "client_secret_basic";
}

export async function secretOf({ secret = "" }: Client): Promise<string> {
  if (typeof secret === "string") return secret;
  try {
    const value: unknown = await secret();
    if (typeof value === "string") return value;
    throw new TypeError("It must return a string.");
  } catch (error) {
    throw toOAuth2Error(error, "grant_failed", `The "clientSecret" function failed.`);
  }
}

/** Trimmed, since it often comes straight from a file. */
export async function assertionOf(source: () => unknown): Promise<string> {
  try {
    const value = await source();
    if (typeof value === "string" && value.trim()) return value.trim();
    throw new TypeError("It must return a JWT.");
  } catch (error) {
    throw toOAuth2Error(error, "grant_failed", `The "clientAssertion" function failed.`);
  }
}

/** What adds the client's proof to one request. It is only ever sent in one way. */
export async function clientAuthentication(
  method: string,
  secret: string,
  settings: OAuth2Settings,
  signingKey: () => Promise<ImportedKey>,
): Promise<oauth.ClientAuth> {
  switch (method) {
    case "client_secret_basic":
      return (_server, { client_id }, _body, headers) => {
        headers.set("authorization", `Basic ${basicCredentials(client_id, secret, settings)}`);
      };
    case "client_secret_post":
      return secret ? oauth.ClientSecretPost(secret) : oauth.None();
    case "client_secret_jwt":
      if (secret) return oauth.ClientSecretJwt(secret);
      throw new OAuth2Error(
        "invalid_settings",
        `${method} needs a "clientSecret" that is not empty.`,
      );
    case "private_key_jwt": {
      const key = await signingKey();
      return oauth.PrivateKeyJwt(key, signingOptions(key));
    }
    case "clientAssertion":
      return (_server, { client_id }, body) => {
        body.set("client_id", client_id);
        body.set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
        body.set("client_assertion", secret);
      };
    case "tls_client_auth":
    case "self_signed_tls_client_auth":
      return oauth.TlsClientAuth();
    case "none":
      return oauth.None();
    default:
      throw new OAuth2Error("unsupported", `Cannot authenticate by "${printable(method, 60)}".`);
  }
}

/** Not oauth4webapi's, which also escapes "-", "_" and ".": several servers refuse that. */
function basicCredentials(id: string, secret: string, settings: OAuth2Settings): string {
  const encode = settings.basicEncoding === "raw" ? String : formEncode;
  return (
    settings.basicCredentials ?? Buffer.from(`${encode(id)}:${encode(secret)}`).toString("base64")
  );
}

function formEncode(text: string): string {
  return new URLSearchParams({ "": text }).toString().slice(1);
}

/** Whether a server that does not decode Basic credentials would misread these. */
export function needsEncoding(id: string, secret: string): boolean {
  return formEncode(id + secret) !== id + secret;
}

/** The client as oauth4webapi wants it, with the clock settings that its JWTs need. */
export function describeClient(id: string, settings: OAuth2Settings): oauth.Client {
  return {
    client_id: id,
    [oauth.clockSkew]: Math.round((settings.clockSkewMs ?? 0) / 1000),
    [oauth.clockTolerance]: clockToleranceOf(settings) / 1000,
  };
}
