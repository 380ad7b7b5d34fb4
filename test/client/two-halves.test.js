import { ClientCredentialsGrant, MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it } from "vitest";
import { FakeServer, idTokenOf, sleepFor, useFakeClock } from "../support/fake-server.js";
import { failureOf, times } from "../support/helpers.js";
import { signingClient } from "../support/provider.js";
import { codeClient, realServer } from "../support/real-server.js";
import { signIn } from "../support/scripted-user.js";
import { contentsOf } from "../support/snapshot.js";

const redirectUri = "http://127.0.0.1/callback";

describe("against oidc-provider, another instance finishes the sign-in", () => {
  const signer = signingClient();

  it.each([
    ["with PKCE and a nonce", {}],
    ["with a client that registers itself", { clientId: undefined }],
    [
      "with PAR, JAR and DPoP",
      {
        ...signer.settings,
        par: true,
        jar: true,
        dpop: true,
      },
    ],
  ])("%s, and a doubled callback sends the code once", async (_name, more) => {
    const server = await realServer({
      clients: [signer.metadata],
      features: { requestObjects: { enabled: true } },
    });
    const settings = { storage: new MemoryStorage(), redirectUri, ...more };
    const instance = () => codeClient(server, settings).forAccount("customer");

    const { url, ticket } = await instance().startSignIn();
    expect(ticket).toMatch(/^[\w-]{1,1000}$/);
    const callback = await signIn(url, { account: "alice", followRedirect: false });
    const forms = [callback, new URL(callback), new Request(callback)];
    const results = await Promise.all(forms.map((form) => instance().finishSignIn(form, ticket)));

    expect(results).toEqual(times(3, () => results[0]));
    expect(await instance().refresh()).toMatchObject({
      claims: { sub: "alice" },
      tokenType: more.dpop ? "DPoP" : "Bearer",
    });
    await instance().finishSignIn(callback, ticket);
    expect(server.counts).toMatchObject({ signIns: 1, grantErrors: 0, revokedGrants: 0 });
  });

  it("but not one whose callback names another issuer", async () => {
    const server = await realServer();
    const client = codeClient(server, { redirectUri });
    const { url, ticket } = await client.startSignIn();
    const callback = new URL(await signIn(url, { followRedirect: false }));
    callback.searchParams.set("iss", "https://other.example");
    await expect(client.finishSignIn(callback, ticket)).rejects.toThrow(/names the issuer/);
    expect(server.requestsTo("token")).toEqual([]);
  });
});

describe("with a fake server", () => {
  let server, storage, ticket, callback;
  const instance = (more) => server.client({ storage, redirectUri, account: "a", ...more });
  async function start(options, answer = "code=c") {
    const started = await instance().startSignIn(options);
    const state = new URL(started.url).searchParams.get("state");
    return { ...started, callback: `/callback?${answer}&state=${state}` };
  }

  beforeEach(async () => {
    useFakeClock();
    server = new FakeServer();
    storage = new MemoryStorage();
    ({ ticket, callback } = await start());
  });

  const flip = (text, at) =>
    text.slice(0, at) + (text.at(at) === "A" ? "B" : "A") + text.slice(at).slice(1);
  it.each([
    ["a missing ticket", () => [instance(), callback, undefined], /missing/],
    ["a stale ticket", () => (sleepFor(600_000), [instance(), callback, ticket]), /expired/],
    [
      "another account's ticket",
      () => [instance({ account: "b" }), callback, ticket],
      /another account/,
    ],
    [
      "another client's ticket",
      () => [instance({ clientId: "b" }), callback, ticket],
      /another account/,
    ],
    ["a ticket altered within", () => [instance(), callback, flip(ticket, 30)], /altered/],
    ["a ticket altered at its end", () => [instance(), callback, flip(ticket, -1)], /altered/],
    ["a ticket with more after it", () => [instance(), callback, `${ticket}=`], /altered/],
    ["a short ticket", () => [instance(), callback, "AAAA"], /altered/],
    [
      "another browser's callback",
      async () => [instance(), (await start()).callback, ticket],
      /"state"/,
    ],
    ["a callback with no state", () => [instance(), "/callback?code=c", ticket], /"state"/],
  ])("%s gets a clear error, and changes nothing", async (_name, make, message) => {
    const [client, ...given] = await make();
    expect(await failureOf(client.finishSignIn(...given))).toMatchObject({
      code: "invalid_ticket",
      message: expect.stringMatching(message),
    });
    expect([await contentsOf(storage), server.requests]).toEqual([{}, []]);
  });

  it("a posted callback is read, and is left for the app to read too", async () => {
    const body = new URLSearchParams(callback.split("?")[1]);
    const request = new Request("http://internal:8080/", { method: "POST", body });
    expect((await instance().finishSignIn(request, ticket)).accessToken).toBe("AT1");
    expect(await request.text()).toBe(String(body));

    const large = new Request(redirectUri, { method: "POST", body: "a".repeat(70_000) });
    await expect(instance().finishSignIn(large, ticket)).rejects.toThrow(/over 64 KiB/);
  });

  it("the person's refusal is thrown, and leaves an earlier sign-in", async () => {
    await instance().finishSignIn(callback, ticket);
    const denied = await start({}, "error=access_denied");
    const error = await failureOf(instance().finishSignIn(denied.callback, denied.ticket));
    expect([error.code, await instance().getAccessToken()]).toEqual(["access_denied", "AT1"]);
  });

  it("a sign-out after the start wins, and one before it does not matter", async () => {
    await instance().forgetTokens();
    expect((await failureOf(instance().finishSignIn(callback, ticket))).code).toBe("cancelled");
    expect(server.requests).toEqual([]);

    const again = await start();
    expect((await instance().finishSignIn(again.callback, again.ticket)).accessToken).toBe("AT1");
  });

  it("a used ticket takes no other code, and its own is not sent again after a newer sign-in", async () => {
    await instance().finishSignIn(callback, ticket);
    const otherCode = callback.replace("code=c", "code=d");
    await expect(instance().finishSignIn(otherCode, ticket)).rejects.toThrow(/used already/);
    const newer = await start();
    await instance().finishSignIn(newer.callback, newer.ticket);

    const sent = server.requests.length;
    await expect(instance().finishSignIn(callback, ticket)).rejects.toThrow(/used already/);
    expect(server.requests).toHaveLength(sent);
  });

  it("requireScope keeps the scopes and the user", async () => {
    await instance().setTokens({ accessToken: "AT", scopes: ["a"], idToken: idTokenOf("alice") });
    const more = await start({ requireScope: "b" });
    expect(new URL(more.url).searchParams.get("scope")).toBe("a b");
    server.reply = { id_token: idTokenOf("bob") };
    const error = await failureOf(instance().finishSignIn(more.callback, more.ticket));
    expect([error.code, await instance().getAccessToken()]).toEqual(["account_mismatch", "AT"]);
    await expect(instance().finishSignIn(more.callback, more.ticket)).rejects.toThrow(
      /used already/,
    );
    expect(server.requests).toHaveLength(1);
  });

  it("requireScope fails if the scope is not granted", async () => {
    const more = await start({ requireScope: "b" });
    server.reply = { scope: "a" };
    const error = await failureOf(instance().finishSignIn(more.callback, more.ticket));
    expect(error.code).toBe("insufficient_scope");
  });

  it("the redirect's other parameters are kept across refreshes", async () => {
    await instance().finishSignIn(`${callback}&realmId=9`, ticket);
    expect((await instance().refresh()).redirectExtra).toEqual({ realmId: "9" });
  });

  it("a client with no redirectUri, or with no page, is told so", async () => {
    await expect(instance({ redirectUri: undefined }).startSignIn()).rejects.toThrow(
      /"redirectUri"/,
    );
    const job = server.client({}, ClientCredentialsGrant);
    expect((await failureOf(job.startSignIn())).code).toBe("unsupported");
  });
});
