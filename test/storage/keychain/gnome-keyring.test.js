import { readFileSync } from "node:fs";
import { join } from "node:path";
import { KeychainStorage } from "grantline";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { failureOf, temporaryDirectory, times } from "../../support/helpers.js";
import { KEYRING_TOOLS, startKeyring } from "../../support/keyring.js";
import { describeWithTools } from "../../support/system-tools.js";
import { storageContract } from "../support/contract.js";
import { useWorkers } from "../support/workers.js";

const KEY = "tokens-1";

describeWithTools(KEYRING_TOOLS, "on gnome-keyring", () => {
  const start = useWorkers();
  let keyring;
  beforeAll(async () => void (keyring = await startKeyring()));
  afterAll(() => keyring.close());

  function machine(kind) {
    const directory = temporaryDirectory();
    const login = (env) => start({ kind, directory, service: directory }, { env });
    const file = () => readFileSync(join(directory, `${KEY}.json`), "utf8");
    return { directory, login, file };
  }

  describe("KeychainStorage", () => {
    storageContract(() => {
      const { directory, login } = machine("keychain");
      let worker;
      const remote =
        (method) =>
        (...args) =>
          (worker ??= login(keyring.env)).call("keytar", method, ...args);
      const methods = ["getPassword", "setPassword", "deletePassword"];
      const keytar = Object.fromEntries(methods.map((method) => [method, remote(method)]));
      return () => new KeychainStorage({ directory, keytar });
    });
  });

  it("makes one key when many processes start at once", async () => {
    const { directory, login } = machine("keychain");
    const workers = times(6, () => login(keyring.env));
    await Promise.all(workers.map((worker) => worker.call("get", KEY)));
    await Promise.all(workers.map((worker, i) => worker.call("set", `tokens-${i}`, `value ${i}`)));

    expect(await workers[0].call("keytar", "findCredentials", directory)).toHaveLength(1);
    const values = await Promise.all(times(6, (i) => workers[0].call("get", `tokens-${i}`)));
    expect(values).toEqual(times(6, (i) => `value ${i}`));
  });

  it.each(["keychain", "default"])("the %s store tells locked from absent", async (kind) => {
    const { login, file } = machine(kind);
    await login(keyring.env).call("set", KEY, "old");
    const before = file();
    await keyring.lock();
    try {
      for (const [worker, message] of [
        [login(keyring.env), /^The keychain is locked/],
        [login(keyring.absentEnv), /^No keychain is available/],
      ]) {
        for (const command of ["get", "set"]) {
          const error = await failureOf(worker.call(command, KEY, "new"));
          expect(error.code).toBe("storage_unavailable");
          expect(error.message).toMatch(message);
        }
      }
    } finally {
      await keyring.unlock();
    }
    expect(file()).toBe(before);
    expect(await login(keyring.env).call("get", KEY)).toBe("old");
  });

  it("uses plain files with no bus, warns once, and encrypts when the keyring is back", async () => {
    const { login, file } = machine("default");
    const ssh = login(keyring.absentEnv);
    await ssh.call("set", KEY, "first");
    await ssh.call("setInNewStore", KEY, "hunter2");
    expect(await ssh.call("warnings")).toEqual([expect.stringContaining("unencrypted")]);

    const desktop = login(keyring.env);
    expect(await desktop.call("get", KEY)).toBe("hunter2");
    await desktop.call("set", KEY, "hunter3");
    expect(file()).not.toContain("hunter");
    expect(await desktop.call("warnings")).toEqual([]);
  });

  it.each([
    ["no address", {}],
    ["a disabled bus", { DBUS_SESSION_BUS_ADDRESS: "disabled:" }],
  ])("uses plain files with %s", async (_, env) => {
    const { login, file, directory } = machine("default");
    await login({ XDG_RUNTIME_DIR: directory, ...env }).call("set", KEY, "hunter2");
    expect(file()).toContain("hunter2");
  });

  it("uses plain files where the service runs but no keyring was ever made", async () => {
    const { env, close } = await startKeyring({ empty: true });
    onTestFinished(close);
    const { login, file } = machine("default");
    await login(env).call("set", KEY, "hunter2");
    expect(file()).toContain("hunter2");
  });
});
