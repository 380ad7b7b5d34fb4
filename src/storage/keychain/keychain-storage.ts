import { once } from "../../async/once.js";
import { checkSettings, is, type Rules } from "../../settings/rules.js";
import { FileStorage } from "../file/file-storage.js";
import { KeychainCipher } from "./keychain-cipher.js";
import { Keychain, type Keytar } from "./keytar.js";

/** The settings of {@link KeychainStorage}. */
export interface KeychainStorageOptions {
  /** Where the encrypted files go. Default: `grantline` in the platform's data folder. */
  directory?: string;
  /** The name under which the keychain lists the key. Default: `grantline`. */
  service?: string;
  /** Stands in for `@github/keytar`. */
  keytar?: Keytar;
  /** How long a keychain call may take, an unlock prompt included. Default: 60,000. */
  timeoutMs?: number;
}

const rules: Rules<KeychainStorageOptions> = {
  directory: is.text,
  service: is.text,
  keytar: is.withMethods("getPassword", "setPassword", "deletePassword"),
  timeoutMs: is.positive,
};

/**
 * Keeps tokens in encrypted files, and their key in the system's keychain. Without a keychain it
 * fails with `storage_unavailable`: it never writes a token to a plain file.
 */
export class KeychainStorage extends FileStorage {
  readonly #reachKeychain: () => Promise<unknown>;

  constructor(options: KeychainStorageOptions = {}) {
    checkSettings("KeychainStorage", options, rules);
    const cipher = keychainCipher(options);
    super({ directory: options.directory, cipher });
    this.#reachKeychain = once(() => cipher.probe());
  }

  /** Fails without a keychain even if nothing is stored, before anyone signs in for nothing. */
  override async get(key: string): Promise<string | undefined> {
    const value = await super.get(key);
    if (value === undefined) await this.#reachKeychain();
    return value;
  }
}

export function keychainCipher(options: KeychainStorageOptions, app?: string): KeychainCipher {
  const { directory, service = "grantline", keytar, timeoutMs = 60_000 } = options;
  return new KeychainCipher(new Keychain(service, timeoutMs, keytar), directory, app);
}
