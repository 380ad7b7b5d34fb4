import { KeyedMutex } from "../async/mutex.js";
import { FileStorage } from "./file/file-storage.js";
import { keychainCipher, type KeychainStorageOptions } from "./keychain/keychain-storage.js";
import { NoKeychainError } from "./keychain/keytar.js";
import type { TokenStorage } from "./storage.js";

let warned = false;

/** The store of grants that involve a person: the keychain, or plain files where there is none. */
export function defaultStorage(
  warn: (message: string) => void,
  options: KeychainStorageOptions = {},
): TokenStorage {
  const encrypted = new FileStorage({
    directory: options.directory,
    cipher: keychainCipher(options),
  });
  const plain = new FileStorage({ directory: options.directory });
  const writes = new KeyedMutex();

  /** Never in place of an encrypted record, and for a new one only if there is no keychain. */
  async function mayWritePlain(key: string, failure: unknown): Promise<boolean> {
    try {
      // A record that is plain already gains nothing from losing its rotated token.
      return (await plain.get(key)) !== undefined || failure instanceof NoKeychainError;
    } catch {
      return false;
    }
  }

  async function set(key: string, value: string): Promise<void> {
    try {
      await encrypted.set(key, value);
    } catch (error) {
      if (!(await mayWritePlain(key, error))) throw error;
      await plain.set(key, value);
      if (warned) return;
      warned = true;
      warn(
        "No keychain is available, so tokens are kept unencrypted in files that only you can " +
          `read, such as ${plain.locate(key)}. Choose a "storage" to silence this warning.`,
      );
    }
  }

  return {
    get: (key) => encrypted.get(key),
    set: (key, value, options) =>
      writes.run(key, () => (options?.secret === false ? plain.set(key, value) : set(key, value))),
    delete: (key) => writes.run(key, () => encrypted.delete(key)),
    lock: (key, task, options) => encrypted.lock(key, task, options),
    locate: (key) => encrypted.locate(key),
  };
}
