import { checkSettings, invalidSettings, is } from "../rules.js";
import { isRecord } from "../../text/json.js";
import { isLoopback } from "../../text/url.js";
import { membersOf, withoutAbsent, type Members } from "./members.js";

const ISSUER = "https://accounts.google.com";
const GOOGLE_HOST = /\.google(apis)?\.com$/;
const OUT_OF_BAND = /^(urn:ietf:wg:oauth:2\.0:)?oob\b/;

const RULES = {
  client_id: is.required(is.text),
  client_secret: is.string,
  auth_uri: is.required(is.secureUrl),
  token_uri: is.required(is.secureUrl),
  revoke_uri: is.secureUrl,
  redirect_uris: is.arrayOf(is.string),

  project_id: is.string,
  client_email: is.string,
  client_x509_cert_url: is.string,
  auth_provider_x509_cert_url: is.string,
  javascript_origins: is.arrayOf(is.string),
};

/** Turns the client in a file from Google's console into settings. Keys beside it go over them. */
export function fromGoogle(file: string, { installed, web, ...beside }: Members): Members {
  if (beside.type === "service_account" || beside.type === "authorized_user") {
    const problem = `"type" is ${beside.type}, so this is not an OAuth client's file.`;
    throw invalidSettings(file, `${problem} Download the one that has "installed" or "web".`);
  }
  if (installed === undefined && web === undefined) return beside;
  if (installed && web) throw invalidSettings(file, `set "installed" or "web", not both.`);

  const owner = `${file}, in "${web === undefined ? "installed" : "web"}"`;
  const client = membersOf(owner, installed ?? web);
  checkSettings(owner, client, RULES);

  // Other servers hand out files of this form too.
  const isGoogle = [client.auth_uri, client.token_uri].every((url) =>
    GOOGLE_HOST.test(new URL(url as string).hostname),
  );
  return withoutAbsent({
    issuer: isGoogle ? ISSUER : undefined,
    authorizeUrl: client.auth_uri,
    tokenUrl: client.token_uri,
    revocationUrl: client.revoke_uri,
    clientId: client.client_id,
    clientSecret: client.client_secret,
    clientAuth: client.client_secret ? "client_secret_post" : undefined,
    redirectUri: chooseRedirect(client.redirect_uris as string[] | undefined),
    ...beside,
    ...(isGoogle && web ? { parameters: withOfflineAccess(beside.parameters) } : {}),
  });
}

/** One that can be listened on, if there is one. Google no longer takes the out-of-band ones. */
function chooseRedirect(uris: string[] = []): string | undefined {
  const usable = uris.filter((uri) => !OUT_OF_BAND.test(uri));
  const canListen = (uri: string): boolean =>
    uri.startsWith("http://") && URL.canParse(uri) && isLoopback(new URL(uri));
  return usable.find(canListen) ?? usable[0];
}

/** Without it, a web client gets no refresh token. What is ill-typed is left for the check. */
function withOfflineAccess(parameters: unknown = {}): unknown {
  if (!isRecord(parameters) || "access_type" in parameters) return parameters;
  // It comes only with the consent page, which Google skips on a second sign-in.
  const { authorize = {}, prompt = "consent" } = parameters;
  if (!isRecord(authorize)) return parameters;
  return { ...parameters, authorize: { access_type: "offline", prompt, ...authorize } };
}
