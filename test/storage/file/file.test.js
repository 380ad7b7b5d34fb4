import * as fs from "node:fs";
import * as promises from "node:fs/promises";
import { dirname, join } from "node:path";
import { inspect } from "node:util";
import { FileStorage, OAuth2Error } from "grantline";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { failureOf, pretendPlatform, temporaryDirectory } from "../../support/helpers.js";
import { storageContract } from "../support/contract.js";
import { toyCipher } from "../support/fakes.js";

vi.mock("node:fs/promises", async (original) => {
  const actual = await original();
  return {
    ...actual,
    open: vi.fn(actual.open),
    rename: vi.fn(actual.rename),
    readdir: vi.fn(actual.readdir),
  };
});
vi.mock("node:fs", async (original) => {
  const actual = await original();
  return { ...actual, mkdirSync: vi.fn(actual.mkdirSync) };
});
vi.mock("../../../src/async/backoff.ts", () => ({ backoffMs: () => 1 }));
const real = process.getBuiltinModule("node:fs/promises");

const KEY = "tokens-1";
const systemError = (code) => Object.assign(new Error(code), { code });

function newStorage(cipher) {
  const directory = join(temporaryDirectory(), "store");
  const storage = new FileStorage({ directory, cipher });
  return { directory, storage, path: storage.locate(KEY) };
}

function onOpen(listener) {
  promises.open.mockImplementation(async (path, ...args) => {
    const handle = await real.open(path, ...args);
    listener(handle, path);
    return handle;
  });
  onTestFinished(() => void promises.open.mockReset());
}

describe.each([
  ["FileStorage", undefined],
  ["FileStorage with a cipher", toyCipher],
])("%s", (_, cipher) => {
  storageContract(() => {
    const directory = temporaryDirectory();
    return () => new FileStorage({ directory, cipher });
  });
});

describe("the folder", () => {
  it("is made by the first write, for its owner alone", async () => {
    const { directory, storage, path } = newStorage();
    await storage.get(KEY);
    await storage.delete(KEY);
    expect(fs.existsSync(directory)).toBe(false);

    await storage.set(KEY, "value");
    expect([directory, path].map((each) => fs.statSync(each).mode & 0o777)).toEqual([0o700, 0o600]);
  });

  it.each([
    ["linux", {}, "/home/u/.local/share/grantline"],
    ["linux", { XDG_DATA_HOME: "/data" }, "/data/grantline"],
    ["linux", { XDG_DATA_HOME: "relative" }, "/home/u/.local/share/grantline"],
    ["darwin", {}, "/home/u/Library/Application Support/grantline"],
    ["win32", { LOCALAPPDATA: "/local" }, "/local/grantline"],
  ])("has a default on %s with %j", (platform, env, expected) => {
    pretendPlatform(platform);
    for (const entry of Object.entries({ HOME: "/home/u", XDG_DATA_HOME: "", ...env })) {
      vi.stubEnv(...entry);
    }
    expect(new FileStorage().locate(KEY)).toBe(`${expected}/tokens-1.json`);
  });

  it("holds every key, whatever path the key spells", () => {
    const { directory, storage } = newStorage();
    expect(dirname(storage.locate("a-b/../../c"))).toBe(directory);
  });

  it("is unavailable, not empty, when it cannot be read", async () => {
    const { directory, storage, path } = newStorage();
    fs.writeFileSync(directory, "a file is in the way");
    const error = await failureOf(storage.get(KEY));
    expect(error).toMatchObject({ code: "storage_unavailable", cause: { code: "ENOTDIR" } });
    expect(error.message).toContain(path);
  });

  it("is set by a name that the constructor checks", () => {
    expect(() => new FileStorage({ directroy: "x" })).toThrow('Did you mean "directory"?');
    expect(() => new FileStorage({ cipher: {} })).toThrow('"cipher" must be');
  });
});

describe("a write", () => {
  it("syncs the file before the rename, and the folder after it", async () => {
    const { directory, storage, path } = newStorage();
    await storage.set(KEY, "old");
    const syncs = [];
    onOpen((handle, opened) => {
      const content = () => JSON.parse(fs.readFileSync(path, "utf8")).value;
      handle.sync = async () => syncs.push([opened === directory ? "folder" : "file", content()]);
    });
    await storage.set(KEY, "new");
    expect(syncs.flat()).toEqual(["file", "old", "folder", "new"]);
  });

  it("waits on Windows for a reader to close the file", async () => {
    const { storage } = newStorage();
    pretendPlatform("win32");
    promises.rename.mockRejectedValueOnce(systemError("EPERM"));
    promises.rename.mockRejectedValueOnce(systemError("EBUSY"));
    await storage.set(KEY, "value");
    expect(await storage.get(KEY)).toBe("value");
  });

  it("starts again if another process swept its temporary file", async () => {
    const { storage } = newStorage();
    promises.rename.mockImplementationOnce(async (from, to) => {
      await real.rm(from);
      await real.rename(from, to);
    });
    await storage.set(KEY, "value");
    expect(await storage.get(KEY)).toBe("value");
  });

  it.each(["set", "delete"])(
    "sweeps old temporary files at a %s, and lists no records",
    async (call) => {
      const { directory, storage } = newStorage();
      await storage.set(KEY, "value");
      const subfolder = join(directory, "writes.tmp");
      const [old, live] = ["a", "b"].map(
        (id) => `other-1.json.${process.pid}-${id.repeat(12)}.tmp`,
      );
      fs.mkdirSync(subfolder);
      for (const name of [old, live]) fs.writeFileSync(join(subfolder, name), "");
      fs.utimesSync(join(subfolder, old), 0, 0);
      promises.readdir.mockClear();
      await storage[call](KEY, "value");
      expect(fs.readdirSync(subfolder)).toEqual([live]);
      expect(promises.readdir.mock.calls).toEqual([[subfolder]]);
    },
  );

  it.each(["set", "delete", "list"])("sweeps what version 0.1.0 left at a %s", async (call) => {
    const { directory, storage, path } = newStorage();
    const paths = [`${path}.${process.pid}-${"a".repeat(12)}.tmp`, join(directory, "notes.tmp")];
    fs.mkdirSync(directory);
    for (const each of paths) {
      fs.writeFileSync(each, "");
      fs.utimesSync(each, 0, 0);
    }
    await storage[call](KEY, "value");
    expect(paths.map((each) => fs.existsSync(each))).toEqual([false, true]);
  });
});

describe.each([
  ["the record", (to) => to.endsWith(".json")],
  ["every file", () => true],
])("while another program on Windows keeps %s open", (_, isOpen) => {
  async function blocked() {
    const state = newStorage();
    await state.storage.set(KEY, "old");
    pretendPlatform("win32");
    promises.rename.mockImplementation((from, to) =>
      isOpen(to) ? Promise.reject(systemError("EPERM")) : real.rename(from, to),
    );
    const close = () => void promises.rename.mockReset();
    onTestFinished(close);
    for (const value of ["newer", "newest"]) await state.storage.set(KEY, value);
    const inPlace = () => JSON.parse(fs.readFileSync(state.path, "utf8")).value;
    return { ...state, close, inPlace, next: new FileStorage({ directory: state.directory }) };
  }

  it("readers find the new record, and the next lock holder moves it into place", async () => {
    const { next, close, inPlace } = await blocked();
    expect([inPlace(), await next.get(KEY), await next.list("")]).toEqual(["old", "newest", [KEY]]);
    expect(await next.lock(KEY, () => next.get(KEY))).toBe("newest");
    close();
    expect(await next.lock(KEY, async () => inPlace())).toBe("newest");
  });

  it("a later write wins, and a delete leaves nothing", async () => {
    const { next, close, directory } = await blocked();
    await next.delete(KEY);
    expect(fs.readdirSync(directory)).toEqual([]);
    await next.set(KEY, "waiting");
    close();
    await next.set(KEY, "last");
    expect([await next.get(KEY), fs.readdirSync(directory)]).toEqual(["last", [`${KEY}.json`]]);
  });

  it.each([
    ["is older than what version 0.1.0 wrote", (path) => fs.utimesSync(path, 1, 1)],
    ["was cut short", (path) => fs.truncateSync(path, 15)],
  ])("a waiting record that %s counts for nothing", async (_, spoil) => {
    const { next, close, path } = await blocked();
    close();
    spoil(`${path}.new`);
    expect(await next.lock(KEY, () => next.get(KEY))).toBe("old");
  });
});

it("waits on Windows for the last holder's lock folder to be deleted", async () => {
  const { storage, path } = newStorage();
  pretendPlatform("win32");
  fs.mkdirSync.mockImplementationOnce(() => {
    throw systemError("EPERM");
  });
  expect(await storage.lock(KEY, async () => fs.existsSync(`${path}.lock.d`))).toBe(true);
});

it("gives the task's result even if the lock cannot be released", async () => {
  const { storage } = newStorage();
  onOpen((handle) => {
    const { close } = handle;
    handle.close = () => close().then(() => Promise.reject(systemError("EIO")));
  });
  expect(await storage.lock(KEY, async () => "result")).toBe("result");
});

describe("a record that cannot be opened", () => {
  it.each([
    ["", "is damaged"],
    ['{"format":1,"value":"hunter2', "is damaged"],
    ["hunter2", "is damaged"],
    ["null", "is damaged"],
    ['{"format":1,"encrypted":"AAAA"}', "is damaged"],
    ['{"format":2,"value":"hunter2"}', "newer version"],
  ])("is reported by path, left alone and deletable: %j", async (text, problem) => {
    const { storage, path } = newStorage(toyCipher);
    await storage.set(KEY, "value");
    fs.writeFileSync(path, text);

    const error = await failureOf(storage.get(KEY));
    expect(error.code).toBe("storage_corrupt");
    for (const part of [path, problem, "forgetTokens()"]) expect(error.message).toContain(part);
    expect(inspect(error)).not.toContain("hunter2");
    expect(fs.readFileSync(path, "utf8")).toBe(text);

    await storage.delete(KEY);
    expect(await storage.get(KEY)).toBeUndefined();
  });
});

describe("a cipher", () => {
  it("opens a plain record, and hides it at the next write", async () => {
    const { directory, storage, path } = newStorage(toyCipher);
    const plain = new FileStorage({ directory });
    await plain.set(KEY, "hunter2");
    await storage.set(KEY, await storage.get(KEY));
    expect(fs.readFileSync(path, "utf8")).not.toContain("hunter2");
    expect(await storage.get(KEY)).toBe("hunter2");
    expect((await failureOf(plain.get(KEY))).code).toBe("storage_unavailable");
  });

  it("does not open a record that was copied from another key", async () => {
    const { storage, path } = newStorage(toyCipher);
    await storage.set("tokens-2", "another account's");
    fs.copyFileSync(storage.locate("tokens-2"), path);
    expect((await failureOf(storage.get(KEY))).code).toBe("storage_corrupt");
  });

  it("has its own OAuth2Error passed on, and other errors typed", async () => {
    const cipher = { ...toyCipher };
    const { storage } = newStorage(cipher);
    await storage.set(KEY, "old");
    const failures = (error) => {
      cipher.encrypt = cipher.decrypt = () => Promise.reject(error);
      return Promise.all([storage.get(KEY), storage.set(KEY, "new")].map(failureOf));
    };

    const own = new OAuth2Error("storage_unavailable", "Not ready.");
    for (const error of await failures(own)) expect(error).toBe(own);
    const cause = new Error("Bad padding");
    expect(await failures(cause)).toMatchObject([
      { code: "storage_corrupt", cause },
      { code: "storage_unavailable", cause },
    ]);
    Object.assign(cipher, toyCipher);
    expect(await storage.get(KEY)).toBe("old");
  });

  it("must return bytes", async () => {
    const { storage } = newStorage({ ...toyCipher, encrypt: (text) => text });
    expect((await failureOf(storage.set(KEY, "value"))).cause.message).toContain("Uint8Array");
  });
});
