import type { JWK } from "jose";
import { once } from "../async/once.js";

const ALGORITHM = "ES256";

/** The private key that tokens are bound to. A JWK, since it is stored with them. */
export type DpopKey = JWK;

export async function generateDpopKey(): Promise<DpopKey> {
  const algorithm = { name: "ECDSA", namedCurve: "P-256" };
  const { privateKey } = await crypto.subtle.generateKey(algorithm, true, ["sign"]);
  const { kty, crv, x, y, d } = await crypto.subtle.exportKey("jwk", privateKey);
  return { kty, crv, x, y, d };
}

/** Proves possession of one access token's key. */
export interface RequestDpopSigner {
  /** A new proof for one attempt, with the latest nonce of that origin. */
  prove(method: string, url: string): Promise<string>;
  /** Keeps a response's `DPoP-Nonce` for later proofs. */
  rememberNonce(url: string, nonce: string | null): void;
}

/** The latest nonce of each origin. It outlives keys, to spare each new one a refused request. */
export type Nonces = Map<string, string>;

/** Makes DPoP proofs (RFC 9449) with one key. oauth4webapi makes them only for its own requests. */
export class DpopSigner {
  readonly #publicKey: JWK;
  readonly #sign: () => Promise<(payload: Uint8Array) => Promise<string>>;
  readonly #nonces: Nonces;
  readonly #clockSkewMs: number;
  /** Each request needs the hash of the same token. */
  #hashed: { token: string; hash: string } | undefined;

  constructor(key: DpopKey, nonces: Nonces, clockSkewMs = 0) {
    this.#publicKey = { kty: key.kty, crv: key.crv, x: key.x, y: key.y };
    const header = { alg: ALGORITHM, typ: "dpop+jwt", jwk: this.#publicKey };
    this.#sign = once(async () => {
      const { CompactSign } = await import("jose/jws/compact/sign");
      const privateKey = await (await import("jose/key/import")).importJWK(key, ALGORITHM);
      return (payload) => new CompactSign(payload).setProtectedHeader(header).sign(privateKey);
    });
    this.#nonces = nonces;
    this.#clockSkewMs = clockSkewMs;
  }

  async prove(method: string, url: string, accessToken?: string): Promise<string> {
    const sign = await this.#sign();
    const { origin, pathname } = new URL(url);
    const claims = {
      jti: crypto.randomUUID(),
      htm: method.toUpperCase(),
      htu: origin + pathname,
      iat: Math.floor((Date.now() + this.#clockSkewMs) / 1000),
      ath: accessToken && this.#hashOf(accessToken),
      nonce: this.#nonces.get(origin),
    };
    return sign(Buffer.from(JSON.stringify(claims)));
  }

  rememberNonce(url: string, nonce: string | null): void {
    if (nonce) this.#nonces.set(new URL(url).origin, nonce);
  }

  /** The `dpop_jkt` that binds an authorization code to this key. */
  async thumbprint(): Promise<string> {
    return (await import("jose/jwk/thumbprint")).calculateJwkThumbprint(this.#publicKey);
  }

  #hashOf(token: string): string {
    if (this.#hashed?.token !== token) {
      const { createHash } = process.getBuiltinModule("node:crypto");
      this.#hashed = { token, hash: createHash("sha256").update(token).digest("base64url") };
    }
    return this.#hashed.hash;
  }
}
