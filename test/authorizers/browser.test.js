import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LoopbackAuthorizer } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { canShowBrowser, openBrowser } from "../../src/authorizers/display.js";
import { deferred, pretendPlatform, temporaryDirectory } from "../support/helpers.js";
import { clientWith, redirectFor } from "./fixtures.js";

let stderr;
let printedUrl;

beforeEach(() => {
  const printed = deferred();
  printedUrl = printed.promise;
  stderr = vi.spyOn(process.stderr, "write").mockImplementation((line) => {
    printed.resolve(/http\S+/.exec(line)?.[0]);
    return true;
  });
});

async function signInAt(url, options) {
  const { oauth2 } = await clientWith(new LoopbackAuthorizer(options));
  const tokens = oauth2.authorize();
  await fetch(redirectFor(await url));
  return (await tokens).accessToken;
}

describe("a custom open", () => {
  it.each([
    ["throws", () => JSON.parse("{")],
    ["rejects", () => Promise.reject(new Error("No browser"))],
  ])("that %s has the URL printed, and the wait goes on", async (_how, open) => {
    expect(await signInAt(printedUrl, { open })).toBe("token-for-c");
  });

  it("may stay pending, and fail unnoticed after the sign-in", async () => {
    const [opened, browser] = [deferred(), deferred()];
    const open = (url) => (opened.resolve(url), browser.promise);
    expect(await signInAt(opened.promise, { open })).toBe("token-for-c");
    browser.reject(new Error("Closed"));
    await new Promise(setImmediate);
    expect(stderr).not.toHaveBeenCalled();
  });
});

// A script stands in for the browser.
describe.runIf(process.platform === "linux" && !process.env.WSL_DISTRO_NAME)("the launcher", () => {
  beforeEach(() => {
    const desktop = /DISPLAY|DESKTOP|^BROWSER$|^(KDE|GNOME|MATE|LXQT|DBUS|XDG)_/;
    for (const name of Object.keys(process.env))
      if (desktop.test(name)) vi.stubEnv(name, undefined);
  });

  function installBrowser(exitCode, command = (path) => path) {
    const path = join(temporaryDirectory(), "my browser");
    const script = `#!/bin/sh\necho "$*" > "$0.tmp"; mv "$0.tmp" "$0.url"; exit ${exitCode}\n`;
    writeFileSync(path, script, { mode: 0o755 });
    vi.stubEnv("BROWSER", command(path));
    return `${path}.url`;
  }
  const recorded = (record) => vi.waitFor(() => readFileSync(record, "utf8").trim(), 20_000);

  it.each([
    ["linux", (path) => path, ""],
    ["darwin", (path) => path, ""],
    ["win32", (path) => `"${path}" --new-tab`, "--new-tab "],
    ["linux", (path) => `no-such-browser:'${path}' --app=%s`, "--app="],
    [
      "linux",
      (path) => `"${path}" --profile="Jo's  work" --app='%s'`,
      "--profile=Jo's  work --app=",
    ],
  ])("gives the URL to the program in BROWSER on %s (%#)", async (platform, command, before) => {
    pretendPlatform(platform);
    const record = installBrowser(0, command);
    const url = "https://id.example/?a=$&b=$(c)%20;d";
    await openBrowser(url);
    expect(await recorded(record)).toBe(before + url);
  });

  it("has the URL printed when it succeeds, and yet nobody comes", async () => {
    const record = installBrowser(0);
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    const signedIn = signInAt(printedUrl);
    await recorded(record);
    vi.advanceTimersByTime(3000);
    vi.useRealTimers();
    expect(await signedIn).toBe("token-for-c");
    expect(stderr.mock.calls).toEqual([[expect.stringMatching(/^If no browser has opened/)]]);
  });

  it("does not count a forwarded X display as the screen of a Mac", () => {
    pretendPlatform("darwin");
    vi.stubEnv("SSH_TTY", "/dev/ttys001");
    vi.stubEnv("DISPLAY", "localhost:10.0");
    expect(canShowBrowser()).toBe(false);
  });

  it("has the URL printed when it exits with a failure", async () => {
    const record = installBrowser(1);
    expect(await signInAt(printedUrl)).toBe("token-for-c");
    expect(existsSync(record)).toBe(true);
  });

  it("has the URL printed when there is no display", async () => {
    expect(await signInAt(printedUrl)).toBe("token-for-c");
  });
});
