import { parseObject } from "../../text/json.js";
import type { Cipher } from "../cipher.js";
import { corrupt, unavailable, WAY_OUT } from "../failures.js";
import { Folder } from "../file/folder.js";
import { type Keychain, NoKeychainError } from "./keytar.js";

// A ciphertext is the secret's id, the nonce, the encrypted text and the tag.
const ID_BYTES = 8;
const NONCE_BYTES = 12;
const HEADER_BYTES = ID_BYTES + NONCE_BYTES;
const TAG_BYTES = 16;
const SECRET_BYTES = 32;

interface Secret {
  id: string;
  bytes: Buffer;
}

/**
 * AES-256-GCM under a secret in the keychain. A locked keychain looks like an empty one, so no
 * entry is ever written twice: each secret has a random id, and each record names its secret.
 */
export class KeychainCipher implements Cipher {
  readonly #keychain: Keychain;
  readonly #records: Folder;
  readonly #ids: Folder;
  readonly #app: string | undefined;
  /** Kept, so that a running program can still save after the keychain locks. */
  readonly #secrets = new Map<string, Promise<Secret | undefined>>();

  constructor(keychain: Keychain, directory: string | undefined, app?: string) {
    this.#app = app;
    this.#keychain = keychain;
    this.#records = new Folder(directory);
    this.#ids = new Folder(directory, "id");
  }

  async encrypt(plaintext: string, key: string): Promise<Uint8Array> {
    const { createCipheriv, randomBytes } = process.getBuiltinModule("node:crypto");
    const secret = (await this.#secretInUse(key)) ?? (await this.#currentSecret());
    const nonce = randomBytes(NONCE_BYTES);
    const aes = createCipheriv("aes-256-gcm", secret.bytes, nonce).setAAD(Buffer.from(key));
    const body = [aes.update(plaintext, "utf8"), aes.final()];
    return Buffer.concat([Buffer.from(secret.id, "hex"), nonce, ...body, aes.getAuthTag()]);
  }

  async decrypt(ciphertext: Uint8Array, key: string): Promise<string> {
    const { createDecipheriv } = process.getBuiltinModule("node:crypto");
    const bytes = Buffer.from(ciphertext);
    if (bytes.length < HEADER_BYTES + TAG_BYTES) throw new Error("The ciphertext is too short.");
    const id = bytes.toString("hex", 0, ID_BYTES);
    const secret = await this.#secretFor(id, this.#records.locate(key));

    const nonce = bytes.subarray(ID_BYTES, HEADER_BYTES);
    const aes = createDecipheriv("aes-256-gcm", secret.bytes, nonce)
      .setAAD(Buffer.from(key))
      .setAuthTag(bytes.subarray(-TAG_BYTES));
    const body = [aes.update(bytes.subarray(HEADER_BYTES, -TAG_BYTES)), aes.final()];
    return Buffer.concat(body).toString();
  }

  /** Throws if there is no keychain to ask, or on macOS if it would refuse to encrypt a record. */
  async probe(): Promise<void> {
    await this.#read("none");
    if (process.platform !== "darwin") return;
    // Where macOS may not prompt, as over SSH, an item that is not there still reads as missing.
    const id = await this.#currentId();
    if (id && (await this.#find(id))) return;
    const trial = `trial-${crypto.randomUUID()}`;
    await this.#keychain.write(trial, "trial");
    await this.#keychain.discard(trial);
  }

  /** The file that names the secret for new records: the folder's, or one app's. */
  get #current(): string {
    return this.#app === undefined ? "current-key" : `current-key of ${this.#app}`;
  }

  /** An app's record keeps its secret, which the other programs that read it may already use. */
  async #secretInUse(key: string): Promise<Secret | undefined> {
    if (this.#app === undefined) return undefined;
    const { encrypted } = parseObject((await this.#records.read(key)) ?? "");
    if (typeof encrypted !== "string") return undefined;
    return this.#find(Buffer.from(encrypted, "base64").toString("hex", 0, ID_BYTES));
  }

  /** The secret that a record names, or the reason why there is none. */
  async #secretFor(id: string, path: string): Promise<Secret> {
    const secret = await this.#find(id).catch((error: unknown) => {
      if (!(error instanceof NoKeychainError)) throw error;
      throw unavailable(
        `No keychain is available, and ${path} needs its key from there. ${error.remedy}. ` +
          `If the keychain is gone for good: ${WAY_OUT}`,
        error,
      );
    });
    if (secret) return secret;

    // Only a keychain that shows another secret right now is known not to be locked.
    const currentId = await this.#currentId();
    if (currentId && currentId !== id && (await this.#read(currentId))) {
      throw corrupt(path, "was encrypted with a key that is no longer in the keychain");
    }
    throw unavailable(
      `The keychain is locked, or has lost the key to ${path}. Unlock it and try again. ` +
        `If it is not locked: ${WAY_OUT}`,
    );
  }

  async #currentSecret(): Promise<Secret> {
    const id = await this.#currentId();
    const found = id && (await this.#find(id));
    if (found) return found;

    const created = await this.#keychain.inTime((signal) =>
      this.#ids.lock(
        this.#current,
        async () => ((await this.#currentId()) === id ? this.#create(id) : undefined),
        signal,
      ),
    );
    // Otherwise another process made one while we waited.
    return created ?? this.#currentSecret();
  }

  async #create(missingId: string | undefined): Promise<Secret> {
    const { randomBytes } = process.getBuiltinModule("node:crypto");
    const id = randomBytes(ID_BYTES).toString("hex");
    // Only a read tells an absent keychain from a locked one.
    await this.#read("none");
    await this.#keychain.write(account(id), randomBytes(SECRET_BYTES).toString("base64"));

    let adopted = false;
    try {
      // Writing may have had the person unlock the keychain, which brings the old secret back.
      const recovered = missingId && (await this.#find(missingId));
      if (recovered) return recovered;

      const secret = await this.#find(id);
      if (!secret) throw unavailable("The keychain is locked: it hides what it saves. Unlock it.");
      await this.#ids.write(this.#current, id);
      adopted = true;
      return secret;
    } finally {
      if (!adopted) await this.#keychain.discard(account(id));
    }
  }

  async #currentId(): Promise<string | undefined> {
    return /^[\da-f]{16}/.exec((await this.#ids.read(this.#current)) ?? "")?.[0];
  }

  /** Callers share one read, and only a secret that was found is remembered. */
  async #find(id: string): Promise<Secret | undefined> {
    const known = this.#secrets.get(id);
    if (known) return known;
    const reading = this.#read(id);
    this.#secrets.set(id, reading);
    if (!(await reading.catch(() => undefined))) this.#secrets.delete(id);
    return reading;
  }

  async #read(id: string): Promise<Secret | undefined> {
    const bytes = Buffer.from((await this.#keychain.read(account(id))) ?? "", "base64");
    return bytes.length === SECRET_BYTES ? { id, bytes } : undefined;
  }
}

function account(id: string): string {
  return `key-${id}`;
}
