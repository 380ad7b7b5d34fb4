// What files, Redis and PostgreSQL hold: {"format":1,"value":"…"} or {"format":1,"encrypted":"<base64>"}.
import { OAuth2Error, toOAuth2Error } from "../errors.js";
import { parseObject } from "../text/json.js";
import type { Cipher } from "./cipher.js";
import { corrupt, unavailable, WAY_OUT } from "./failures.js";

const FORMAT = 1;

interface EnvelopeOptions {
  key: string;
  location: string;
  cipher: Cipher | undefined;
}

export async function seal(
  value: string,
  { key, location, cipher }: EnvelopeOptions,
): Promise<string> {
  if (!cipher) return JSON.stringify({ format: FORMAT, value });
  try {
    // The key goes inside too, so that a cipher with no associated data also binds the record.
    const bytes = await cipher.encrypt(JSON.stringify({ key, value }), key);
    if (!ArrayBuffer.isView(bytes)) throw new TypeError("encrypt() must return a Uint8Array.");
    return JSON.stringify({ format: FORMAT, encrypted: Buffer.from(bytes).toString("base64") });
  } catch (error) {
    const message = `The cipher could not encrypt the record for ${location}. See the cause.`;
    throw toOAuth2Error(error, "storage_unavailable", message);
  }
}

/** A plain record opens under any cipher, so that turning encryption on signs nobody out. */
export async function unseal(text: string, options: EnvelopeOptions): Promise<string> {
  const { format, value, encrypted } = parseObject(text);
  if (format === FORMAT && typeof encrypted === "string") return decrypt(encrypted, options);
  if (format === FORMAT && typeof value === "string") return value;
  throw corrupt(
    options.location,
    typeof format === "number" && format > FORMAT
      ? `is in format ${format}, which takes a newer version of grantline`
      : "is damaged",
  );
}

async function decrypt(
  encrypted: string,
  { key, location, cipher }: EnvelopeOptions,
): Promise<string> {
  if (!cipher) {
    throw unavailable(
      `The record at ${location} is encrypted, and this store has no cipher. ` +
        `Open it with the store that wrote it, or start again: ${WAY_OUT}`,
    );
  }
  let plaintext: string;
  try {
    plaintext = await cipher.decrypt(Buffer.from(encrypted, "base64"), key);
  } catch (error) {
    throw error instanceof OAuth2Error ? error : corrupt(location, "cannot be decrypted", error);
  }
  const record = parseObject(plaintext);
  if (record.key === key && typeof record.value === "string") return record.value;
  throw corrupt(location, "is damaged, or was copied from another key");
}
