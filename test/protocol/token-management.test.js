import { describe, expect, it } from "vitest";
import { ACCOUNT } from "../support/provider.js";
import { codeClient, realServer } from "../support/real-server.js";
import { endSession } from "../support/scripted-user.js";

describe("after signing in", () => {
  it("userinfo answers, with one refresh if the token is refused", async () => {
    const server = await realServer();
    const oauth2 = codeClient(server, { scope: "openid email" });
    await oauth2.authorize();
    server.invalidateAccessTokens();

    expect(await oauth2.getUserInfo()).toEqual({ sub: ACCOUNT, email: `${ACCOUNT}@example.com` });
    expect(server.counts.refreshes).toBe(1);
  });

  it("signOut() and revoke() end the tokens at the server", async () => {
    const oauth2 = codeClient(await realServer());
    const active = (...tokens) =>
      Promise.all(tokens.map(async (token) => (await oauth2.introspect(token)).active));
    const first = await oauth2.authorize();
    expect(await active(first.accessToken, first.refreshToken)).toEqual([true, true]);

    expect(await oauth2.signOut()).toEqual({ revoked: true });
    const second = await oauth2.getAccessToken();
    await oauth2.revoke(second);
    expect(await active(first.accessToken, first.refreshToken, second)).toEqual([
      false,
      false,
      false,
    ]);
  });

  it("the end-session URL leads back to the app", async () => {
    const oauth2 = codeClient(await realServer());
    const { idToken } = await oauth2.authorize();
    const url = await oauth2.getEndSessionUrl({
      postLogoutRedirectUri: "http://127.0.0.1/signed-out",
      state: "s",
    });

    expect(new URL(url).searchParams.get("id_token_hint")).toBe(idToken);
    expect(await endSession(url)).toBe("http://127.0.0.1/signed-out?state=s");
  });
});
