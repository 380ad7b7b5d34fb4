import { createHash } from "node:crypto";
import { decodeJwt, exportJWK, generateKeyPair, SignJWT } from "jose";
import nock from "nock";
import { onTestFinished } from "vitest";

export const CLIENT_ID = "the-client";
export const SECRET = "the-secret";
export const REDIRECT_URI = "https://app.example/callback";
export const PERSON = { username: "ada", password: "the-password" };
export const { privateKey, publicKey } = await generateKeyPair("ES256");

export const DEVICE = "urn:ietf:params:oauth:grant-type:device_code";
export const CIBA = "urn:openid:params:grant-type:ciba";
export const JWT_BEARER = "urn:ietf:params:oauth:grant-type:jwt-bearer";
export const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";

const STANDARD_ERRORS = {
  client: [401, { error: "invalid_client" }],
  grant: [400, { error: "invalid_grant" }],
  pending: [400, { error: "authorization_pending" }],
  outage: [503, { error: "temporarily_unavailable" }],
};
const sha256 = (text) => createHash("sha256").update(text).digest();

/**
 * Plays a provider on nock, at the URLs of its script and nowhere else. A script has:
 *
 * - `urls`, by endpoint, and the `grants` and client `auth` methods that it takes;
 * - `issuer` for ID tokens, `iss` for redirects, `metadata` for discovery;
 * - `separator` between requested scopes, and `assertionAudience`;
 * - `refreshes(asked)`, whether a sign-in gets a refresh token, and whether it `rotates`;
 * - `refuses(endpoint, request)`, a reply or a reason for what the provider will not take;
 * - `errors`, and `shape`, `shapeDevice`, `shapeClaims` and `suffix`, for how it words replies.
 */
export class Actor {
  signIns = 0;
  isDown = false;
  /** The access token that was issued last. */
  accessToken;
  /** The endpoints that were called, by name. */
  calls = [];
  revoked = [];
  #script;
  #errors;
  #grants = new Map();
  #serial = 0;

  constructor(script) {
    this.#script = script;
    this.#errors = { ...STANDARD_ERRORS, ...script.errors };
    nock.disableNetConnect();
    onTestFinished(() => nock.cleanAll());

    this.#post("token", (request) => this.#token(request));
    this.#post("device", (request) => this.#startPolling(request));
    this.#post("backchannel", (request) => this.#startPolling(request));
    this.#post("revoke", ({ token }) => (this.revoked.push(token), [200, ""]));
    this.#route("GET", "metadata", () => [200, script.metadata]);
    this.#route("GET", "keys", async () => [200, { keys: [await exportJWK(publicKey)] }]);
    this.#route("GET", "userinfo", ({ authorization }) =>
      authorization === `Bearer ${this.accessToken}` ? [200, { sub: "ada" }] : [401, ""],
    );
  }

  /** The browser's part: the URL that the provider redirects to once the person has agreed. */
  async visit(page) {
    const { origin, pathname, searchParams } = new URL(page);
    const asked = Object.fromEntries(searchParams);
    const { urls, grants, iss, refuses, suffix = "" } = this.#script;
    const isCode = asked.response_type === "code";
    const refusal =
      (origin + pathname !== urls.authorize && `no page at ${origin}${pathname}`) ||
      (asked.client_id !== CLIENT_ID && "unknown client") ||
      (!grants.includes(isCode ? "authorization_code" : "implicit") && "bad response_type") ||
      this.#badScope(asked) ||
      refuses?.("authorize", asked);
    if (refusal) throw new Error(`The sign-in page refused: ${refusal}`);

    this.signIns++;
    const answer = isCode
      ? { code: this.#remember("code", asked) }
      : await this.#issue(asked, { grant_type: "implicit" });
    const members = JSON.parse(JSON.stringify({ ...answer, state: asked.state, iss }));
    return `${asked.redirect_uri}${isCode ? "?" : "#"}${new URLSearchParams(members)}${isCode ? suffix : ""}`;
  }

  /** The person withdraws the app's access. */
  withdraw() {
    this.#grants.clear();
  }

  #route(method, name, answer) {
    if (!this.#script.urls[name]) return;
    const { origin, pathname } = new URL(this.#script.urls[name]);
    const { calls } = this;
    nock(origin)
      .persist()
      .intercept(pathname, method)
      .reply(async function (_path, body) {
        calls.push(name);
        return answer(this.req.headers, parseBody(body));
      });
  }

  #post(name, answer) {
    this.#route("POST", name, (headers, form) => {
      // A long Retry-After spares the test the client's retries.
      if (this.isDown) return [...this.#errors.outage, { "retry-after": "60" }];
      const request = { ...form, headers, auth: this.#authenticate(headers, form) };
      if (!this.#script.auth.includes(request.auth)) return this.#errors.client;
      const refusal = this.#badScope(form) || this.#script.refuses?.(name, request);
      if (Array.isArray(refusal)) return refusal;
      return refusal ? [400, { error: "refused", error_description: refusal }] : answer(request);
    });
  }

  /** How the client proved who it is. Wrong credentials, or two ways at once, are no way. */
  #authenticate({ authorization }, { client_id, client_secret, client_assertion }) {
    if (authorization) {
      if (client_secret) return undefined;
      if (authorization === `Basic ${btoa(`${CLIENT_ID}:`)}`) return "empty basic";
      return authorization === `Basic ${btoa(`${CLIENT_ID}:${SECRET}`)}` ? "basic" : undefined;
    }
    if (client_id !== CLIENT_ID) return client_id === undefined ? "anonymous" : undefined;
    if (client_assertion) {
      return decodeJwt(client_assertion).aud === this.#script.assertionAudience && "key";
    }
    return client_secret === undefined ? "none" : client_secret === SECRET && "body";
  }

  #badScope({ scope = "" }) {
    return this.#scopes({ scope }).some((name) => /[\s,]/.test(name)) && "unknown scope";
  }

  #scopes({ scope }) {
    return scope ? scope.split(this.#script.separator ?? " ") : [];
  }

  #remember(kind, asked) {
    const handle = `${kind}-${++this.#serial}`;
    this.#grants.set(handle, asked);
    return handle;
  }

  #startPolling(asked) {
    this.signIns++;
    const handle = this.#remember("poll", { ...asked, isPending: true });
    const reply = {
      [asked.login_hint ? "auth_req_id" : "device_code"]: handle,
      user_code: "WDJB-MJHT",
      verification_uri: "https://approve.example/",
      expires_in: 600,
      interval: 0.001,
    };
    return [200, this.#script.shapeDevice?.(reply) ?? reply];
  }

  async #token(request) {
    const { grants, refreshes, rotates } = this.#script;
    const { grant_type: type, code, refresh_token, device_code, auth_req_id } = request;
    if (!(type === "refresh_token" ? refreshes : grants.includes(type))) {
      return [400, { error: "unsupported_grant_type" }];
    }
    const handle = code ?? refresh_token ?? device_code ?? auth_req_id;
    const asked = handle ? this.#grants.get(handle) : request;
    if (!asked || (code && !isRightExchange(asked, request))) return this.#errors.grant;
    if (type === "password" && request.password !== PERSON.password) return this.#errors.grant;
    if (asked.isPending) {
      asked.isPending = false;
      return this.#errors.pending;
    }
    if (!handle) this.signIns++;
    if (!refresh_token || rotates) this.#grants.delete(handle);
    return [200, await this.#issue(asked, request)];
  }

  async #issue(asked, request) {
    const { refreshes, rotates, issuer, shape } = this.#script;
    const type = request.grant_type;
    const isRenewable = ["authorization_code", "password", DEVICE, CIBA].includes(type);
    const isOffline = type === "refresh_token" ? rotates : isRenewable && refreshes?.(asked);
    const scopes = this.#scopes(asked);
    this.accessToken = `access-${++this.#serial}`;
    const reply = {
      access_token: this.accessToken,
      token_type: "Bearer",
      expires_in: 3600,
      refresh_token: isOffline ? this.#remember("refresh", asked) : undefined,
      scope: scopes.join(" ") || undefined,
      id_token: issuer && scopes.includes("openid") ? await this.#idToken(asked) : undefined,
    };
    return shape?.(reply, { asked, scopes, type }) ?? reply;
  }

  #idToken({ nonce }) {
    const at_hash = sha256(this.accessToken).subarray(0, 16).toString("base64url");
    const claims = { iss: this.#script.issuer, aud: CLIENT_ID, sub: "ada", nonce, at_hash };
    return new SignJWT(this.#script.shapeClaims?.(claims) ?? claims)
      .setProtectedHeader({ alg: "ES256" })
      .setIssuedAt()
      .setExpirationTime("1h")
      .sign(privateKey);
  }
}

/** nock has already parsed a body that is labelled as JSON. */
function parseBody(body) {
  return typeof body === "object" ? body : Object.fromEntries(new URLSearchParams(body));
}

function isRightExchange({ redirect_uri, code_challenge }, request) {
  const proof = request.code_verifier && sha256(request.code_verifier).toString("base64url");
  const isProven = code_challenge ? proof === code_challenge : request.auth !== "none";
  return isProven && request.redirect_uri === redirect_uri;
}
