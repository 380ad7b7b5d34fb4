import { MemoryStorage } from "../../storage/memory.js";
import { checkSettings, invalidSettings, is, secureUrl, type Rule } from "../rules.js";
import { isRecord } from "../../text/json.js";
import { withoutAbsent, type Members } from "./members.js";

const REDDIT_INSTALLED_CLIENT = "https://oauth.reddit.com/grants/installed_client";

/** The keys of p2/OAuth2's dictionary that we spell otherwise, and the setting each one is. */
const KEYS: Record<string, [Rule, setting?: string]> = {
  client_id: [is.text, "clientId"],
  client_secret: [is.string, "clientSecret"],
  basic: [is.text, "basicCredentials"],
  authorize_uri: [is.secureUrl, "authorizeUrl"],
  token_uri: [is.secureUrl, "tokenUrl"],
  refresh_uri: [is.secureUrl, "refreshUrl"],
  device_authorize_uri: [is.secureUrl, "deviceAuthorizeUrl"],
  registration_uri: [is.secureUrl, "registrationUrl"],
  use_pkce: [is.boolean, "pkce"],
  token_assume_unexpired: [is.boolean, "tokenAssumeUnexpired"],
  keychain_account_for_tokens: [is.text, "account"],

  redirect_uris: [is.arrayOf(is.uri), "redirectUri"],
  secret_in_body: [is.boolean, "clientAuth"],
  keychain: [is.boolean],
  device_id: [is.text],
  client_name: [is.text],
  logo_uri: [is.url],

  // These steer Apple's keychain, a web view or a log, none of which a file can set up here.
  keychain_access_mode: [is.anything],
  keychain_access_group: [is.anything],
  keychain_account_for_client_credentials: [is.anything],
  custom_user_agent: [is.anything],
  title: [is.anything],
  verbose: [is.anything],
};

/** Turns p2/OAuth2's keys into settings, and leaves all other keys as they are. */
export function fromP2(file: string, members: Members): Members {
  if (!Object.keys(KEYS).some((key) => key in members)) return members;

  const settings = new Map(Object.entries(members));
  for (const [key, [check, name]] of Object.entries(KEYS)) {
    if (!settings.delete(key)) continue;
    const own = check === is.secureUrl ? secureUrl(members.allowHttp) : check;
    checkSettings(file, { [key]: members[key] }, { [key]: own });
    if (!name) continue;
    if (settings.has(name)) throw invalidSettings(file, `set "${key}" or "${name}", not both.`);
    settings.set(name, members[key]);
  }
  const renamed = Object.fromEntries(settings);
  return withoutAbsent({ ...renamed, ...derive(members, renamed) });
}

/** The settings that take more than a new name. */
function derive(p2: Members, settings: Members): Members {
  const derived: Members = {};
  const uris = p2.redirect_uris as string[] | undefined;

  if (uris) derived.redirectUri = uris[0];
  if (p2.keychain === false) derived.storage = new MemoryStorage();
  if (p2.authorize_uri && !settings.issuer)
    derived.tokenUrl = settings.tokenUrl ?? p2.authorize_uri;
  if (p2.secret_in_body === false) derived.clientAuth = undefined;
  if (p2.secret_in_body) {
    derived.clientAuth = "client_secret_post";
    // An empty secret is left out of the body, and a real one may yet be spread over it.
    if (settings.clientId) derived.clientSecret = settings.clientSecret ?? "";
  }
  if (p2.device_id) {
    derived.grantType = settings.grantType ?? REDDIT_INSTALLED_CLIENT;
    // Reddit wants Basic credentials, with an empty secret.
    if (typeof settings.clientAuth !== "string") derived.clientAuth ??= "client_secret_basic";
  }
  if (p2.parameters ?? p2.device_id) derived.parameters = forPostBodies(p2);

  const metadata = withoutAbsent({
    client_name: p2.client_name,
    logo_uri: p2.logo_uri,
    redirect_uris: settings.clientId || !uris?.length ? undefined : uris,
  });
  const { clientMetadata = {} } = settings;
  if (Object.keys(metadata).length > 0 && is.object.test(clientMetadata)) {
    derived.clientMetadata = { ...metadata, ...(clientMetadata as Members) };
  }
  return derived;
}

/** p2 only posts its parameters, so they may hold secrets that a page's URL must not show. */
function forPostBodies({ parameters = {}, device_id }: Members): unknown {
  // What is ill-typed is left for the check.
  if (!isRecord(parameters)) return parameters;
  const entries = Object.entries(parameters);
  const plain = Object.fromEntries(entries.filter(([, value]) => !isRecord(value)));
  const filed = Object.fromEntries(entries.filter(([, value]) => isRecord(value)));
  return {
    ...filed,
    token: { ...plain, ...withoutAbsent({ device_id }), ...(filed.token as Members) },
    deviceAuthorize: { ...plain, ...(filed.deviceAuthorize as Members) },
  };
}
