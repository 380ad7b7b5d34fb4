// Encrypted ID tokens and userinfo replies. This module loads jose: import it lazily.
import { createPrivateKey, createPublicKey, KeyObject, type JsonWebKey } from "node:crypto";
import { compactDecrypt } from "jose/jwe/compact/decrypt";
import { OAuth2Error } from "../../errors.js";
import type { PrivateKey, SigningKey } from "../../settings/settings.js";
import { printable } from "../../text/printable.js";
import { invalidResponse } from "../http/members.js";
import { decodePem, withDetails } from "../keys.js";

/** What a JWE holds. Anyone can encrypt to the client, so it still has to be verified. */
export async function decrypt(
  what: string,
  jwe: string,
  source: PrivateKey | SigningKey | undefined,
): Promise<string> {
  if (!source) throw invalidResponse(`${what} is encrypted. Set "decryptionKey".`);
  const { key, alg } = withDetails(source);
  const usable = typeof key === "object" && "algorithm" in key ? key : keyObjectOf(key);
  try {
    const options = { keyManagementAlgorithms: alg ? [alg] : undefined };
    return Buffer.from((await compactDecrypt(jwe, usable, options)).plaintext).toString();
  } catch (error) {
    const reason = printable((error as Error).message, 100);
    throw invalidResponse(`${what} could not be decrypted with "decryptionKey": ${reason}.`);
  }
}

/** The public half of the key, as a JWK to register. */
export function encryptionJwkOf(source: PrivateKey | SigningKey): JsonWebKey {
  const { key, kid, alg } = withDetails(source);
  const own = (typeof key === "object" ? key : {}) as JsonWebKey;
  const jwk = createPublicKey(keyObjectOf(key)).export({ format: "jwk" });
  const usual = jwk.kty === "RSA" ? "RSA-OAEP-256" : "ECDH-ES";
  return { ...jwk, kid: kid ?? own.kid, alg: alg ?? own.alg ?? usual, use: "enc" };
}

function keyObjectOf(key: PrivateKey): KeyObject {
  try {
    if (typeof key === "string") return createPrivateKey(decodePem(key));
    if ("algorithm" in key) return KeyObject.from(key);
    return createPrivateKey({ key: key as JsonWebKey, format: "jwk" });
  } catch {
    throw new OAuth2Error(
      "invalid_settings",
      `"decryptionKey" is not a private key. ` +
        "Give an RSA, EC or X25519 key as unencrypted PEM text, a JWK or a CryptoKey.",
    );
  }
}
