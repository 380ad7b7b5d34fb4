import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { KeychainStorage } from "grantline";
import { describe, expect, it, vi } from "vitest";
import { defaultStorage } from "../../../src/storage/default.ts";
import {
  deferred,
  failureOf,
  pretendPlatform,
  temporaryDirectory,
  times,
} from "../../support/helpers.js";
import { storageContract } from "../support/contract.js";
import { fakeKeytar } from "../support/fakes.js";

const KEY = "tokens-1";

/** `open()` stands for a new process: it remembers no key. */
function machine(settings) {
  const shared = { directory: temporaryDirectory(), keytar: fakeKeytar(), ...settings };
  const open = () => new KeychainStorage(shared);
  const openDefault = (app) => defaultStorage(() => {}, { ...shared, app });
  return { ...shared, open, openDefault, path: open().locate(KEY) };
}

describe("KeychainStorage", () => {
  storageContract(() => machine().open);

  it("puts one key in the keychain, under the service's name, and no token in a file", async () => {
    const { open, keytar, path } = machine({ service: "my-cli" });
    await Promise.all(times(8, (index) => open().set(`tokens-${index}`, "hunter2")));
    expect([...keytar.entries.keys()]).toEqual([expect.stringMatching(/^my-cli\/key-/)]);
    expect(readFileSync(path, "utf8")).not.toContain("hunter2");
  });

  it("fails at the first read if there is no keychain, though nothing is stored", async () => {
    const keytar = { ...fakeKeytar(), getPassword: () => Promise.reject(new Error("no D-Bus")) };
    const { open, openDefault } = machine({ keytar });
    expect((await failureOf(open().get(KEY))).code).toBe("storage_unavailable");
    expect(await openDefault().get(KEY)).toBeUndefined();
  });

  it("keeps what is no secret without the keychain", async () => {
    const { open, openDefault, keytar } = machine();
    await open().set("signout-1", "a", { secret: false });
    await openDefault().set("signout-2", "b", { secret: false });
    expect([await open().get("signout-1"), await open().get("signout-2")]).toEqual(["a", "b"]);
    expect(keytar.entries.size).toBe(0);
  });

  it("opens a record in format 1", async () => {
    const { open, keytar, directory } = machine();
    const fixture = new URL("../fixtures/format-1/", import.meta.url);
    cpSync(fixture, directory, { recursive: true });
    const entries = JSON.parse(readFileSync(new URL("keychain.json", fixture), "utf8"));
    for (const entry of Object.entries(entries)) keytar.entries.set(...entry);

    expect(await open().get(KEY)).toBe('{"version":1,"accessToken":"AT é"}');
    await open().set(KEY, "with the same key");
    expect(Object.fromEntries(keytar.entries)).toEqual(entries);
  });

  it("notices a changed bit, a short record and a record of another key", async () => {
    const { open, path } = machine();
    await open().set(KEY, "value");
    await open().set("tokens-2", "value");
    const ciphertext = (file) => Buffer.from(JSON.parse(readFileSync(file)).encrypted, "base64");
    const flipped = ciphertext(path);
    flipped[25] ^= 1;
    for (const bytes of [flipped, flipped.subarray(0, 7), ciphertext(open().locate("tokens-2"))]) {
      writeFileSync(path, JSON.stringify({ format: 1, encrypted: bytes.toString("base64") }));
      const error = await failureOf(open().get(KEY));
      expect(error.code).toBe("storage_corrupt");
      expect(error.message).toContain(`${path} cannot be decrypted`);
    }
  });

  it("opens old records after the file that names the key is lost", async () => {
    const { open, directory } = machine();
    await open().set(KEY, "old");
    rmSync(join(directory, "current-key.id"));
    await open().set("tokens-2", "new");
    expect([await open().get(KEY), await open().get("tokens-2")]).toEqual(["old", "new"]);
  });

  it("never falls back to a plain file", async () => {
    const { open, keytar, path } = machine();
    keytar.state = "absent";
    const error = await failureOf(open().set(KEY, "value"));
    expect(error.code).toBe("storage_unavailable");
    expect(error.message).toMatch(/^No keychain/);
    expect(existsSync(path)).toBe(false);
  });

  it("checks its settings by name", () => {
    expect(() => new KeychainStorage({ keytar: {} })).toThrow('KeychainStorage: "keytar" must be');
    expect(() => new KeychainStorage({ cipher: {} })).toThrow('unknown setting "cipher"');
  });
});

describe("a locked keychain", () => {
  async function locked() {
    const state = machine();
    const running = state.open();
    await running.set(KEY, "old");
    state.keytar.state = "locked";
    return { ...state, running, entries: new Map(state.keytar.entries) };
  }

  it("is not taken for a sign-out, and works again once it is unlocked", async () => {
    const { open, keytar } = await locked();
    const storage = open();
    for (const call of [() => storage.get(KEY), () => storage.set(KEY, "new")]) {
      const error = await failureOf(call());
      expect(error.code).toBe("storage_unavailable");
      expect(error.message).toContain("The keychain is locked");
    }
    keytar.state = "unlocked";
    expect(await storage.get(KEY)).toBe("old");
  });

  it("keeps its key when a write has the person unlock it", async () => {
    const { open, keytar, entries } = await locked();
    const { setPassword } = keytar;
    keytar.setPassword = (...args) => {
      keytar.state = "unlocked";
      return setPassword(...args);
    };
    await open().set("tokens-2", "new");
    expect(keytar.entries).toEqual(entries);
    expect([await open().get(KEY), await open().get("tokens-2")]).toEqual(["old", "new"]);
  });

  it("keeps its key when it takes writes and hides reads", async () => {
    const { open, keytar } = await locked();
    keytar.setPassword = async (service, account, secret) =>
      keytar.entries.set(`${service}/${account}`, secret);
    expect((await failureOf(open().set(KEY, "new"))).code).toBe("storage_unavailable");
    keytar.state = "unlocked";
    expect(await open().get(KEY)).toBe("old");
  });

  it("does not stop a running program from saving, or anyone from deleting", async () => {
    const { open, running, path } = await locked();
    await running.set(KEY, "rotated");
    expect(await running.get(KEY)).toBe("rotated");
    await open().delete(KEY);
    expect(existsSync(path)).toBe(false);
  });
});

describe("a key that is gone", () => {
  it("lets the user sign out and in again, and then calls what is left corrupt", async () => {
    const { open, keytar } = machine();
    for (const key of [KEY, "signout-1", "client-1"]) await open().set(key, "old");
    keytar.entries.clear();
    expect((await failureOf(open().get(KEY))).message).toContain("forgetTokens()");

    await open().set("signout-1", "marker");
    await open().delete(KEY);
    await open().set(KEY, "new");
    expect([await open().get("signout-1"), await open().get(KEY)]).toEqual(["marker", "new"]);
    expect((await failureOf(open().get("client-1"))).code).toBe("storage_corrupt");
  });
});

describe("a slow keychain", () => {
  async function stalled(settings) {
    const state = machine();
    await state.open().set(KEY, "value");
    const { directory, keytar } = state;
    const [answer, asked, { getPassword }] = [deferred(), deferred(), keytar];
    keytar.getPassword = vi.fn((...args) => {
      asked.resolve();
      return answer.promise.then(() => getPassword(...args));
    });
    const storage = new KeychainStorage({ directory, keytar, ...settings });
    return { storage, keytar, answer, asked };
  }

  it("is given time for a person to type a password", async () => {
    const { storage, answer, asked } = await stalled();
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const reading = storage.get(KEY);
    await asked.promise;
    await vi.advanceTimersByTimeAsync(20_000);
    answer.resolve();
    expect(await reading).toBe("value");
  });

  it("times out, ties up two threads at most, and is used again when it answers", async () => {
    const { storage, keytar, answer } = await stalled({ timeoutMs: 20 });
    for (let attempt = 0; attempt < 5; attempt++) {
      const error = await failureOf(attempt % 2 ? storage.get(KEY) : storage.set(KEY, "new"));
      expect(error.code).toBe("storage_unavailable");
      expect(error.message).toContain("did not answer within 20 ms");
    }
    expect(keytar.getPassword).toHaveBeenCalledTimes(2);
    answer.resolve();
    expect(await storage.get(KEY)).toBe("value");
  });
});

describe.each(["unlocked", "absent"])("the default store, with the keychain %s", (state) => {
  storageContract(() => {
    const { keytar, openDefault } = machine();
    keytar.state = state;
    return openDefault;
  });
});

describe("the default store", () => {
  it.each(["locked", "absent"])("keeps an encrypted record with the keychain %s", async (state) => {
    const { openDefault, keytar } = machine();
    await openDefault().set(KEY, "old");
    keytar.state = state;
    expect((await failureOf(openDefault().get(KEY))).code).toBe("storage_unavailable");
    expect((await failureOf(openDefault().set(KEY, "new"))).code).toBe("storage_unavailable");
    keytar.state = "unlocked";
    expect(await openDefault().get(KEY)).toBe("old");
  });

  it.each([
    ["is locked", (keytar) => (keytar.state = "locked")],
    ["hangs", (keytar) => (keytar.getPassword = () => deferred().promise)],
    ...[
      "Timeout was reached",
      "Zeitüberschreitung wurde erreicht",
      "Message recipient disconnected from message bus without replying",
      "Error calling StartServiceByName for org.freedesktop.secrets: Timeout was reached",
    ].map((text) => [
      `says ${text}`,
      (keytar) => (keytar.getPassword = () => Promise.reject(new Error(text))),
    ]),
    [
      "fails after a long wait, in any words",
      (keytar) => {
        vi.useFakeTimers({ toFake: ["performance"] });
        keytar.getPassword = async () => {
          vi.advanceTimersByTime(25_000);
          throw new Error("Fehler bei StartServiceByName für org.freedesktop.secrets");
        };
      },
    ],
    ["is refused", (keytar) => (keytar.getPassword = () => Promise.reject(new Error("Canceled")))],
  ])("starts no plain file when the keychain %s, but keeps one up to date", async (_, spoil) => {
    const { openDefault, keytar, path } = machine({ timeoutMs: 200 });
    writeFileSync(path, '{"format":1,"value":"old"}');
    spoil(keytar);
    await openDefault().set(KEY, "rotated");
    expect(await openDefault().get(KEY)).toBe("rotated");

    await openDefault().delete(KEY);
    expect((await failureOf(openDefault().set(KEY, "new"))).code).toBe("storage_unavailable");
    expect(existsSync(path)).toBe(false);
  });
});

describe("apps on the default store", () => {
  const keyOf = (storage, key) =>
    Buffer.from(JSON.parse(readFileSync(storage.locate(key))).encrypted, "base64").toString(
      "hex",
      0,
      8,
    );

  it("each get an item for new records, which a store with no app opens too", async () => {
    const { open, openDefault, keytar } = machine();
    const records = { "tokens-1": "notes", "tokens-2": "notes", "tokens-3": "mail" };
    for (const [key, app] of Object.entries(records)) await openDefault(app).set(key, app);
    const [first, second, third] = Object.keys(records).map((key) => keyOf(open(), key));
    expect([second === first, third === first, keytar.entries.size]).toEqual([true, false, 2]);
    for (const [key, app] of Object.entries(records)) expect(await open().get(key)).toBe(app);
  });

  it("never ask for another app's item", async () => {
    const { openDefault, keytar } = machine();
    await openDefault().set("tokens-2", "of version 0.1.0");
    await openDefault("mail").set("tokens-3", "mail");
    const others = [...keytar.entries.keys()];
    const asked = vi.spyOn(keytar, "getPassword");
    await openDefault("notes").set(KEY, "notes");
    expect(await openDefault("notes").get(KEY)).toBe("notes");
    expect(asked.mock.calls.filter((item) => others.includes(item.join("/")))).toEqual([]);
  });

  it("keep an old record under the key that it has", async () => {
    const { openDefault, keytar } = machine();
    await openDefault().set(KEY, "old");
    expect(await openDefault("notes").get(KEY)).toBe("old");
    await openDefault("notes").set(KEY, "rotated");
    expect([await openDefault().get(KEY), keytar.entries.size]).toEqual(["rotated", 1]);
  });
});

describe.each(["open", "openDefault"])("on macOS, a store from %s()", (opener) => {
  it("fails at the first empty read if the keychain may not prompt, as over SSH", async () => {
    pretendPlatform("darwin");
    const { [opener]: open, keytar } = machine();
    const refusal = new Error("User interaction is not allowed.");
    const writing = vi.spyOn(keytar, "setPassword").mockRejectedValueOnce(refusal);
    const storage = open();
    expect(await failureOf(storage.get(KEY))).toMatchObject({
      code: "storage_unavailable",
      cause: refusal,
    });

    expect([await storage.get(KEY), await storage.get(KEY)]).toEqual([undefined, undefined]);
    expect([writing.mock.calls.length, keytar.entries.size]).toEqual([2, 0]);
  });
});
