import * as fs from "node:fs";
import * as promises from "node:fs/promises";
import { dirname, join } from "node:path";
import { inspect } from "node:util";
import { FileStorage, OAuth2Error } from "grantline";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { failureOf, temporaryDirectory } from "../../support/helpers.js";
import { storageContract } from "../support/contract.js";
import { toyCipher } from "../support/fakes.js";

vi.mock("node:fs/promises", async (original) => {
  const actual = await original();
  return { ...actual, open: vi.fn(actual.open), rename: vi.fn(actual.rename) };
});
const real = process.getBuiltinModule("node:fs/promises");

const KEY = "tokens-1";
const systemError = (code) => Object.assign(new Error(code), { code });

function newStorage(cipher) {
  const directory = join(temporaryDirectory(), "store");
  const storage = new FileStorage({ directory, cipher });
  return { directory, storage, path: storage.locate(KEY) };
}

function pretendPlatform(value) {
  const original = Object.getOwnPropertyDescriptor(process, "platform");
  Object.defineProperty(process, "platform", { value });
  onTestFinished(() => void Object.defineProperty(process, "platform", original));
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

  it("sweeps old temporary files, but not a live writer's or a stranger's", async () => {
    const { directory, storage, path } = newStorage();
    await storage.set(KEY, "value");
    const [old, live] = ["a", "b"].map((id) => `${path}.${process.pid}-${id.repeat(12)}.tmp`);
    const paths = [old, live, join(directory, "notes.tmp")];
    for (const each of paths) fs.writeFileSync(each, "");
    for (const each of [old, paths[2]]) fs.utimesSync(each, 0, 0);
    await storage.set(KEY, "value");
    expect(paths.map((each) => fs.existsSync(each))).toEqual([false, true, true]);
  });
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
