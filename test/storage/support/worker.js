// A process with one store, driven by its parent's messages.
import { FileStorage, KeychainStorage } from "grantline";
import { defaultStorage } from "../../../src/storage/default.ts";
import { loadAddon } from "../../../src/storage/addon.ts";
import { readFile, writeFile } from "node:fs/promises";

const { kind, ...settings } = JSON.parse(process.argv[2]);
const warnings = [];
const open = {
  file: () => new FileStorage(settings),
  keychain: () => new KeychainStorage(settings),
  default: () => defaultStorage((message) => warnings.push(message), settings),
}[kind];
const storage = open();
let release;

const commands = {
  get: (key) => storage.get(key),
  set: (key, value) => storage.set(key, value),
  setInNewStore: (key, value) => open().set(key, value),
  delete: (key) => storage.delete(key),
  warnings: () => warnings,
  keytar: async (method, ...args) => (await loadAddon("@github/keytar"))[method](...args),
  /** Answers once it has the lock, and keeps it until `release`. */
  hold: (key) =>
    new Promise((held, failed) => {
      storage.lock(key, () => new Promise((end) => held(void (release = end)))).catch(failed);
    }),
  release: () => release(),
  signalListeners: () => process.eventNames().filter((name) => /^SIG/.test(String(name))),
  exit: () => process.exit(),
  lock: (key, waitMs = 20_000) =>
    storage.lock(key, async () => "ran", { signal: AbortSignal.timeout(waitMs) }),
  /** Loses counts unless the lock excludes the other workers. */
  async count(path, times) {
    for (let i = 0; i < times; i++) {
      await storage.lock("count", async () => {
        await writeFile(path, String(Number(await readFile(path, "utf8")) + 1));
      });
    }
  },
  /** Answers after the first write, and goes on until it is killed. */
  async writeForever(key, size) {
    const write = (turn) => storage.set(key, "ab"[turn % 2].repeat(size));
    await write(0);
    void (async () => {
      for (let turn = 1; ; turn++) await write(turn);
    })();
  },
  /** Root may write anywhere, so permissions only show after this. */
  dropRoot() {
    if (process.getuid() === 0) process.setuid(65534);
  },
};

process.on("message", async ({ id, command, args }) => {
  try {
    process.send({ id, result: await commands[command](...args) });
  } catch ({ code, message }) {
    process.send({ id, error: { code, message } });
  }
});
