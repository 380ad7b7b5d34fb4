import { SystemBrowserAuthorizer } from "grantline/electron";
import { describe, expect, it, vi } from "vitest";
import { beginSignIn, clientWith, freePort, occupy } from "../authorizers/fixtures.js";
import { failureOf, pretendPlatform } from "../support/helpers.js";
import { emitPreventable, fakeApp } from "./fakes.js";

const deepLink = { redirectUri: "com.example.app:/callback" };

const begin = (options, settings) =>
  beginSignIn(
    (open) =>
      new SystemBrowserAuthorizer({
        shell: { openExternal: async (url) => open(url) },
        ...options,
      }),
    settings,
  );

describe("SystemBrowserAuthorizer", () => {
  it("signs in through a loopback port", async () => {
    const { redirect, tokens } = await begin({ page: () => "Done" });
    expect(await (await fetch(redirect)).text()).toBe("Done");
    expect((await tokens).accessToken).toBe("token-for-c");
  });

  it("fails, and frees the port, when no browser opens", async () => {
    const [cause, port] = [new Error("No application"), await freePort()];
    const shell = { openExternal: () => Promise.reject(cause) };
    const { oauth2 } = await clientWith(new SystemBrowserAuthorizer({ shell, ports: [port] }));
    expect(await failureOf(oauth2.authorize())).toMatchObject({ code: "authorizer_failed", cause });
    await vi.waitFor(() => occupy(port));
  });

  it("takes a deep link from open-url, and leaves the app's other links alone", async () => {
    pretendPlatform("darwin");
    const app = fakeApp({ hasLock: false });
    const { redirect, tokens } = await begin({ app }, deepLink);
    expect(emitPreventable(app, "open-url", "com.example.app:/settings")).toBe(false);
    expect(emitPreventable(app, "open-url", redirect)).toBe(true);
    expect((await tokens).accessToken).toBe("token-for-c");
    expect(app.eventNames()).toEqual([]);
  });

  it("finds a deep link anywhere among a second instance's arguments", async () => {
    const app = fakeApp();
    const { redirect, tokens } = await begin({ app }, deepLink);
    app.emit("second-instance", {}, ["C:\\app.exe"]);
    app.emit("second-instance", {}, ["C:\\app.exe", redirect, "--original-process-start-time=1"]);
    expect((await tokens).accessToken).toBe("token-for-c");
  });

  it("takes a deep link to which Windows added a slash", async () => {
    const app = fakeApp();
    const { redirect, tokens } = await begin({ app }, { redirectUri: "example://callback" });
    app.emit("second-instance", {}, [redirect.replace("?", "/?")]);
    expect((await tokens).accessToken).toBe("token-for-c");
  });

  it.each([
    [undefined, '"app" is missing'],
    [fakeApp({ hasLock: false }), "requestSingleInstanceLock"],
  ])("refuses to wait for a deep link that cannot arrive", async (app, hint) => {
    pretendPlatform("linux");
    const error = await failureOf(begin({ app }, deepLink));
    expect(error.code).toBe("invalid_settings");
    expect(error.message).toContain(hint);
  });
});
