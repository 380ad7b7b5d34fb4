import { generateKeyPairSync, randomUUID, randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { listen } from "./http.js";
import { deviceFlowPages, interact, logoutPages, renderError } from "./provider-pages.js";
import { createStore } from "./provider-store.js";

export { ACCOUNT } from "./provider-pages.js";

const { default: Provider } = await importQuietly();

export const DEEP_LINK = "com.example.app:/callback";
/** The settings of the ready-made clients, to spread into a grant's. */
export const NATIVE = { clientId: "native" };
export const CONFIDENTIAL = { clientId: "confidential", clientSecret: "confidential-secret" };
export const SERVICE = { clientId: "service", clientSecret: "service-secret" };

const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
const API_SCOPES = ["api", "read", "write"];
const HOUR = 3600;

/** The metadata of a client that people sign in to. Its loopback addresses take any port. */
export const appClient = {
  application_type: "native",
  grant_types: ["authorization_code", "refresh_token", DEVICE_GRANT],
  redirect_uris: ["127.0.0.1", "localhost", "[::1]"]
    .map((host) => `http://${host}/callback`)
    .concat(DEEP_LINK),
  post_logout_redirect_uris: ["http://127.0.0.1/signed-out"],
};

/** A client with a new key: its metadata, and the settings with which it signs. */
export function signingClient() {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  return {
    metadata: {
      ...appClient,
      client_id: "signer",
      token_endpoint_auth_method: "private_key_jwt",
      jwks: { keys: [publicKey.export({ format: "jwk" })] },
    },
    settings: { clientId: "signer", privateKey: privateKey.export({ format: "jwk" }) },
  };
}

/** The metadata of a client that uses client credentials. */
export const serviceClient = {
  grant_types: ["client_credentials"],
  response_types: [],
  redirect_uris: [],
};

const readyMadeClients = [
  { ...appClient, client_id: NATIVE.clientId, token_endpoint_auth_method: "none" },
  { ...appClient, client_id: CONFIDENTIAL.clientId, client_secret: CONFIDENTIAL.clientSecret },
  { ...serviceClient, client_id: SERVICE.clientId, client_secret: SERVICE.clientSecret },
];

let signingKey;

/**
 * Starts oidc-provider on loopback. Refresh tokens rotate, and spending one twice revokes the grant.
 * It denies a sign-in that asks for no scope it knows, so ask for "openid" or "api".
 *
 * - `clients` are added to the ready-made ones, or replace those of the same id.
 * - `features`, `ttl` (seconds, by model) and `configuration` are merged over the defaults.
 * - `path`, such as "/tenant", ends the issuer. `tls` holds the options of `https.createServer`.
 */
export async function startProvider(options = {}) {
  const { clients = [], features = {}, ttl = {}, path = "", tls, configuration = {} } = options;
  const server = tls ? createTlsServer(tls) : createServer();
  const { url, port, close } = await listen(server, tls ? "https" : "http");
  const issuer = url + path;
  const store = createStore();

  const allClients = new Map([...readyMadeClients, ...clients].map((c) => [c.client_id, c]));
  const base = { ...defaults(issuer), adapter: store.adapter, clients: [...allClients.values()] };
  const provider = new Provider(issuer, [{ features, ttl }, configuration].reduce(merge, base));
  const counts = countEvents(provider);
  const requests = recordRequests(provider);

  server.on("request", (request, response) => {
    // RFC 8414 puts the issuer's path after the well-known name, and OpenID before it.
    const metadata = "/.well-known/oauth-authorization-server";
    if (request.url === metadata + path) request.url = path + metadata;
    if (!request.url.startsWith(`${path}/`)) return void response.writeHead(404).end();

    request.originalUrl = request.url;
    request.url = request.url.slice(path.length);
    if (!request.url.startsWith("/interaction/")) return provider.callback()(request, response);
    interact(provider, request, response).catch((error) => {
      response.writeHead(400).end(`${error.message}: ${error.error_description}`);
    });
  });

  return {
    issuer,
    port,
    provider,
    counts,
    requests,
    close,
    /** Every access token is refused from now on; refresh tokens still work. */
    invalidateAccessTokens: () => store.clear("AccessToken", "ClientCredentials"),
    /** Every sign-in is over, as when the user withdraws consent. Not counted in `revokedGrants`. */
    invalidateGrants: () => store.clear("AccessToken", "RefreshToken", "Grant"),
    /** The clients that registered themselves are unknown from now on. */
    forgetRegistrations: () => store.clear("Client", "RegistrationAccessToken"),
  };
}

function defaults(issuer) {
  signingKey ??= generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
  const models =
    "AccessToken BackchannelAuthenticationRequest ClientCredentials DeviceCode Grant IdToken " +
    "Interaction RefreshToken Session";
  const ownToken = (_ctx, client, token) => token.clientId === client.clientId;
  return {
    jwks: { keys: [signingKey.export({ format: "jwk" })] },
    cookies: { keys: [randomUUID()] },
    scopes: ["openid", "offline_access", ...API_SCOPES],
    claims: { openid: ["sub"], profile: ["name"], email: ["email"] },
    ttl: Object.fromEntries(models.split(" ").map((model) => [model, HOUR])),
    findAccount: (_ctx, sub) => ({
      accountId: sub,
      claims: () => ({ sub, name: sub, email: `${sub}@example.com` }),
    }),
    interactions: { url: (_ctx, { uid }) => `${issuer}/interaction/${uid}` },
    issueRefreshToken: (_ctx, client) => client.grantTypeAllowed("refresh_token"),
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    clientBasedCORS: () => false,
    renderError,
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      deviceFlow: { enabled: true, ...deviceFlowPages },
      introspection: { enabled: true, allowedPolicy: ownToken },
      revocation: { enabled: true, allowedPolicy: ownToken },
      registration: { enabled: true },
      registrationManagement: { enabled: true },
      rpInitiatedLogout: { enabled: true, ...logoutPages },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_ctx, audience) => ({ audience, scope: API_SCOPES.join(" ") }),
      },
    },
  };
}

function countEvents(provider) {
  const counts = {
    signIns: 0,
    refreshes: 0,
    clientCredentials: 0,
    registrations: 0,
    grantErrors: 0,
    revokedGrants: 0,
  };
  const countOf = { refresh_token: "refreshes", client_credentials: "clientCredentials" };
  provider.on("grant.success", (ctx) => counts[countOf[ctx.oidc.params.grant_type] ?? "signIns"]++);
  provider.on("grant.error", (_ctx, { error }) => {
    if (!["authorization_pending", "use_dpop_nonce"].includes(error)) counts.grantErrors++;
  });
  provider.on("registration_create.success", () => counts.registrations++);
  provider.on("grant.revoked", () => counts.revokedGrants++);
  provider.on("server_error", (_ctx, error) => console.error(error));
  return counts;
}

/** `route` is oidc-provider's name for the endpoint, such as "token" or "discovery". */
function recordRequests(provider) {
  const requests = [];
  provider.use(async (ctx, next) => {
    await next();
    const { method, path, headers, query, status, oidc } = ctx;
    const [route, body] = [oidc?.route, { ...oidc?.body }];
    requests.push({ route, method, path, headers, query: { ...query }, body, status });
  });
  return requests;
}

function merge(base, over) {
  if (base?.constructor !== Object || over?.constructor !== Object) return over;
  const merged = Object.entries(over).map(([name, value]) => [name, merge(base[name], value)]);
  return { ...base, ...Object.fromEntries(merged) };
}

/** oidc-provider warns, as it loads, that it does not support Node 20. It works there. */
async function importQuietly() {
  const { warn } = console;
  console.warn = (...args) => /Unsupported runtime/.test(args[0]) || warn(...args);
  try {
    return await import("oidc-provider");
  } finally {
    console.warn = warn;
  }
}

/** The `features` of a server that wants a nonce in every DPoP proof. */
export const withNonces = {
  dPoP: { enabled: true, nonceSecret: randomBytes(32), requireNonce: () => true },
};
