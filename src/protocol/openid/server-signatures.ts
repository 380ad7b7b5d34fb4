import { decodeProtectedHeader } from "jose/decode/protected_header";
import { JWKSInvalid, JWKSMultipleMatchingKeys, JWKSNoMatchingKey } from "jose/errors";
import { JWSSignatureVerificationFailed } from "jose/errors";
import { createRemoteJWKSet, customFetch } from "jose/jwks/remote";
import { compactVerify } from "jose/jws/compact/verify";
import { MAX_TIMER_MS } from "../../async/abort.js";
import { printable } from "../../text/printable.js";
import { displayUrl } from "../../text/url.js";
import { secretOf, type Client } from "../client-auth.js";
import type { AuthorizationServer } from "../server.js";

type KeySet = ReturnType<typeof createRemoteJWKSet>;

const KEY_FAILURES = [JWKSInvalid, JWKSNoMatchingKey, JWSSignatureVerificationFailed];

/** Checks what the server has signed. This module loads jose: import it lazily. */
export class ServerSignatures {
  readonly #server: AuthorizationServer;
  #published: { url: string; keys: KeySet } | undefined;

  constructor(server: AuthorizationServer) {
    this.#server = server;
  }

  /** Checks that the server signed a JWT, and returns the algorithm. `none` never passes. */
  async verify(jwt: string, client: Client, allowed?: readonly string[]): Promise<string> {
    const { alg = "" } = decodeProtectedHeader(jwt);
    if (allowed && !allowed.includes(alg)) {
      throw new Error(
        `it is signed with ${printable(alg, 12)}, not ${allowed.join(", ")}. ` +
          `If the server is meant to do so, list that in "idTokenAlgorithms"`,
      );
    }
    if (alg.startsWith("HS")) {
      const secret = await secretOf(client);
      if (!secret)
        throw new Error(`it is signed with ${alg.slice(0, 5)}, and the client has no secret`);
      await compactVerify(jwt, Buffer.from(secret));
    } else {
      await this.#verifyByPublishedKey(jwt);
    }
    return alg;
  }

  /** Kept for as long as their URL is the same, which changes if an API moves to another server. */
  async #keys(): Promise<KeySet> {
    const server = this.#server;
    const url = await server.metadata.endpoint("jwks");
    if (this.#published?.url === url) return this.#published.keys;
    const keys = createRemoteJWKSet(new URL(url), {
      // Only the server's own replies bring JWTs, so an unknown key always merits a look.
      cooldownDuration: 0,
      timeoutDuration: MAX_TIMER_MS,
      [customFetch]: async (href) => Response.json(await server.fetchDocument("jwks", href)),
    });
    this.#published = { url, keys };
    return keys;
  }

  async #verifyByPublishedKey(jwt: string): Promise<void> {
    const keys = await this.#keys();
    try {
      await verifyByAnyKey(jwt, keys).catch(async (error: unknown) => {
        // A key with no id, or with the id of its predecessor, does not look unknown.
        if (!(error instanceof JWSSignatureVerificationFailed)) throw error;
        await keys.reload();
        await verifyByAnyKey(jwt, keys);
      });
    } catch (cause) {
      if (!KEY_FAILURES.some((kind) => cause instanceof kind)) throw cause;
      const url = displayUrl(await this.#server.metadata.endpoint("jwks"));
      const advice = `If ${url} is not where the server's keys are, set "jwksUrl"`;
      throw new Error(`${(cause as Error).message}. ${advice}`, { cause });
    }
  }
}

/** Some servers publish several keys under one id. */
async function verifyByAnyKey(jwt: string, keys: KeySet): Promise<unknown> {
  try {
    return await compactVerify(jwt, keys);
  } catch (error) {
    if (!(error instanceof JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      const result = await compactVerify(jwt, key).catch(() => undefined);
      if (result) return result;
    }
    throw new JWSSignatureVerificationFailed();
  }
}
