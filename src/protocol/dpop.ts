import type { JWK } from "jose";
import { generateKeyPair } from "oauth4webapi";
import { once } from "../async/once.js";

const ALGORITHM = "ES256";

/** The private key that tokens are bound to. A JWK, since it is stored with them. */
export type DpopKey = JWK;

export async function generateDpopKey(): Promise<DpopKey> {
  const { privateKey } = await generateKeyPair(ALGORITHM, { extractable: true });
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
  readonly #privateKey;
  readonly #nonces: Nonces;
  readonly #clockSkewMs: number;

  constructor(key: DpopKey, nonces: Nonces, clockSkewMs = 0) {
    this.#publicKey = { kty: key.kty, crv: key.crv, x: key.x, y: key.y };
    this.#privateKey = once(async () =>
      (await import("jose/key/import")).importJWK(key, ALGORITHM),
    );
    this.#nonces = nonces;
    this.#clockSkewMs = clockSkewMs;
  }

  async prove(method: string, url: string, accessToken?: string): Promise<string> {
    const { SignJWT } = await import("jose/jwt/sign");
    const { origin, pathname } = new URL(url);
    const hash = accessToken && (await crypto.subtle.digest("SHA-256", Buffer.from(accessToken)));
    return new SignJWT({
      jti: crypto.randomUUID(),
      htm: method.toUpperCase(),
      htu: origin + pathname,
      iat: Math.floor((Date.now() + this.#clockSkewMs) / 1000),
      ath: hash && Buffer.from(hash).toString("base64url"),
      nonce: this.#nonces.get(origin),
    })
      .setProtectedHeader({ alg: ALGORITHM, typ: "dpop+jwt", jwk: this.#publicKey })
      .sign(await this.#privateKey());
  }

  rememberNonce(url: string, nonce: string | null): void {
    if (nonce) this.#nonces.set(new URL(url).origin, nonce);
  }

  /** The `dpop_jkt` that binds an authorization code to this key. */
  async thumbprint(): Promise<string> {
    return (await import("jose/jwk/thumbprint")).calculateJwkThumbprint(this.#publicKey);
  }
}
