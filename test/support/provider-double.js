import { CodeGrant, ManualAuthorizer, MemoryStorage } from "grantline";
import { decodeJwt, exportJWK, generateKeyPair, SignJWT } from "jose";

export const ISSUER = "https://as.example";
export const REDIRECT_URI = "com.example.app:/callback";

export async function newKey(alg = "ES256", kid = "k") {
  const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
  return { alg, kid, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } };
}

export const KEY = await newKey();

export function signed(claims, { alg, kid, privateKey } = KEY) {
  const exp = Math.floor(Date.now() / 1000) + 600;
  return new SignJWT({ exp, ...claims })
    .setProtectedHeader({ alg, kid })
    .setIssuedAt()
    .sign(privateKey);
}

/**
 * An OpenID provider and a person behind one `fetch`. `metadata` goes over its own, and a function
 * in `routes`, by path, answers in its place unless it returns nothing.
 */
export function providerDouble({ issuer = ISSUER, metadata, routes = {}, answer } = {}) {
  const { origin } = new URL(issuer);
  const double = {
    calls: [],
    /** The page that was opened, and the parameters of its request. */
    page: undefined,
    asked: {},
    callsTo: (path) => double.calls.filter((call) => call.path === path),
    claims: () => ({
      iss: issuer,
      aud: double.asked.client_id,
      sub: "ada",
      nonce: double.asked.nonce,
    }),
    metadata: {
      issuer,
      authorization_endpoint: `${origin}/authorize`,
      token_endpoint: `${origin}/token`,
      jwks_uri: `${origin}/keys`,
      userinfo_endpoint: `${origin}/userinfo`,
      registration_endpoint: `${origin}/register`,
      pushed_authorization_request_endpoint: `${origin}/par`,
      backchannel_authentication_endpoint: `${origin}/backchannel`,
      device_authorization_endpoint: `${origin}/device`,
      ...metadata,
    },
    client: (settings, Grant = CodeGrant) =>
      new Grant({
        issuer,
        clientId: "app",
        redirectUri: REDIRECT_URI,
        storage: new MemoryStorage(),
        authorizer: new ManualAuthorizer({ open }),
        fetch,
        ...settings,
      }),
  };
  const polled = { expires_in: 60, interval: 0.001 };
  const usual = {
    "/keys": () => ({ keys: [KEY.jwk] }),
    "/register": () => ({ client_id: "registered" }),
    "/par": ({ body }) => (remember(body), { request_uri: "urn:pushed" }),
    "/backchannel": () => ({ ...polled, auth_req_id: "request" }),
    "/device": () => ({
      ...polled,
      device_code: "device",
      user_code: "U",
      verification_uri: origin,
    }),
    "/token": async () => ({
      access_token: `AT${double.calls.length}`,
      refresh_token: `RT${double.calls.length}`,
      id_token: double.asked.nonce && (await signed(double.claims())),
    }),
  };

  function remember(parameters) {
    double.asked = parameters.request ? decodeJwt(parameters.request) : parameters;
  }

  async function open(url) {
    double.page = new URL(url);
    const query = Object.fromEntries(double.page.searchParams);
    if (!query.request_uri) remember(query);
    const usualAnswer = { code: "the-code", state: double.asked.state };
    return `${REDIRECT_URI}?${new URLSearchParams((await answer?.(usualAnswer)) ?? usualAnswer)}`;
  }

  async function fetch(url, { method = "GET", headers, body = "" }) {
    const path = new URL(url).pathname;
    const members = /^\{/.test(body)
      ? JSON.parse(body)
      : Object.fromEntries(new URLSearchParams(body));
    const call = {
      url,
      path,
      method,
      headers: Object.fromEntries(new Headers(headers)),
      body: members,
    };
    double.calls.push(call);
    const reply =
      (await routes[path]?.(call)) ??
      (path.endsWith("/openid-configuration") ? double.metadata : await usual[path]?.(call));
    if (!reply) return new Response("", { status: 404 });
    return reply instanceof Response ? reply : Response.json(reply);
  }

  return double;
}

export const failing = (body, status = 400) => Response.json(body, { status });
export const movedTo = (location) => new Response("", { status: 301, headers: { location } });
