import { createPrivateKey, X509Certificate } from "node:crypto";
import { createServer as createTlsServer } from "node:https";
import { text } from "node:stream/consumers";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { ClientCredentialsGrant, DataLoader, LoopbackAuthorizer } from "grantline";
import { Agent, getGlobalDispatcher } from "undici";
import { beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { isExempt } from "../../../src/protocol/http/proxy.js";
import { GOOD_REPLY } from "../../support/canned.js";
import { createCertificates } from "../../support/certificates.js";
import { failureOf, serve } from "../../support/helpers.js";
import { listen } from "../../support/http.js";
import { ACCOUNT, SERVICE, serviceClient } from "../../support/provider.js";
import { codeClient, realServer } from "../../support/real-server.js";
import { startProxy as startBareProxy } from "../../support/proxy.js";
import { signIn } from "../../support/scripted-user.js";
import { describeWithTools } from "../../support/system-tools.js";

async function startProxy() {
  const proxy = await startBareProxy();
  onTestFinished(proxy.close);
  return proxy;
}

it.each([
  ["*", true],
  ["example.com", true],
  [".example.com", true],
  ["*.example.com", true],
  ["id.example.com:443", true],
  ["id.example.com:8443", false],
  ["ample.com", false],
  ["a.id.example.com", false],
])("that NO_PROXY=%s covers id.example.com is %s", (entry, isCovered) => {
  expect(isExempt(new URL("https://id.example.com"), [entry])).toBe(isCovered);
});

describeWithTools(["openssl"], "a company network", () => {
  let ca, server, client;
  beforeAll(() => void ({ ca, server, client } = createCertificates()));
  const job = ({ issuer }, settings) =>
    new ClientCredentialsGrant({ ...SERVICE, issuer, scope: "api", ...settings });

  it("HTTPS_PROXY and a private CA serve discovery, tokens, keys and the loader, and no global changes", async () => {
    const [provider, proxy] = [await realServer({ tls: server }), await startProxy()];
    const routes = { proxied: new Set(), direct: new Set() };
    provider.provider.use(async (ctx, next) => {
      await next();
      routes[proxy.carried(ctx.socket) ? "proxied" : "direct"].add(ctx.oidc?.route);
    });
    vi.stubEnv("HTTPS_PROXY", proxy.url.replace("//", "//user:p%40ss@"));
    const dispatcher = new Agent({ connect: { ca } });
    const browser = (url, init) => fetch(url, { ...init, dispatcher });
    const authorizer = new LoopbackAuthorizer({ open: (url) => signIn(url, { fetch: browser }) });
    const before = getGlobalDispatcher();

    const loader = new DataLoader(codeClient(provider, { tls: { ca }, authorizer }), {
      baseUrl: provider.issuer,
    });
    expect((await loader.json("/me")).sub).toBe(ACCOUNT);

    expect(routes.proxied).toEqual(new Set(["discovery", "token", "jwks", "userinfo"]));
    expect(routes.direct).toEqual(new Set(["authorization", "resume"]));
    expect(proxy.tunnels[0].authorization).toBe(`Basic ${btoa("user:p@ss")}`);
    expect(getGlobalDispatcher()).toBe(before);
    await expect(fetch(provider.issuer)).rejects.toThrow("fetch failed");
  });

  it.each([
    [
      "https_proxy with no scheme",
      true,
      (url) => [{ https_proxy: url.slice("http://".length) }, {}],
    ],
    ["the proxy setting", true, (url) => [{}, { proxy: url }]],
    ["NO_PROXY", false, (url) => [{ HTTPS_PROXY: url, NO_PROXY: "other.example, 127.0.0.1" }, {}]],
    [
      "NO_PROXY beside an empty no_proxy",
      false,
      (url) => [{ HTTPS_PROXY: url, no_proxy: "", NO_PROXY: "127.0.0.1" }, {}],
    ],
    [
      "NO_PROXY for another port",
      true,
      (url) => [{ HTTPS_PROXY: url, NO_PROXY: "127.0.0.1:1" }, {}],
    ],
    ["proxy: false", false, (url) => [{ HTTPS_PROXY: url }, { proxy: false }]],
  ])("with %s, that the proxy is used is %s", async (_name, isUsed, setUp) => {
    const [provider, proxy] = [await realServer({ tls: server }), await startProxy()];
    const [env, settings] = setUp(proxy.url);
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    await job(provider, { tls: { ca }, ...settings }).authorize();
    expect(proxy.tunnels.length > 0).toBe(isUsed);
  });

  it("plain HTTP on loopback never goes through a proxy", async () => {
    const [{ url }, proxy] = [await serve(() => ({ json: GOOD_REPLY })), await startProxy()];
    for (const name of ["HTTP_PROXY", "HTTPS_PROXY"]) vi.stubEnv(name, proxy.url);
    await job({}, { tokenUrl: url }).authorize();
    expect(proxy.tunnels).toEqual([]);
  });

  /** An HTTPS server that issues tokens, and tells what it was sent. `sockets` are its connections. */
  async function startEcho() {
    const sockets = [];
    const { url, close } = await listen(
      createTlsServer({ ...server, keepAliveTimeout: 600_000 }, async (request, response) => {
        const sent = { length: request.headers["content-length"], body: await text(request) };
        response.setHeader("content-type", "application/json");
        response.end(JSON.stringify({ ...GOOD_REPLY, sent }));
      }).on("connection", (socket) => sockets.push(socket)),
      "https",
    );
    onTestFinished(close);
    return { url, sockets };
  }

  it.each([
    ["tls", false],
    ["a proxy", true],
  ])("with %s, a request may state its Content-Length", async (_name, isProxied) => {
    const [{ url }, proxy] = [await startEcho(), isProxied && (await startProxy()).url];
    const loader = new DataLoader(job({}, { tokenUrl: url, tls: { ca }, proxy }), { baseUrl: url });
    for (const [body, sent] of [
      ["abc", "abc"],
      [new Blob(["abc"]), "abc"],
      [new Blob(["abc"]).stream(), "abc"],
      [undefined, ""],
    ]) {
      const length = String(sent.length);
      const init = { method: "PUT", body, headers: { "Content-Length": length } };
      expect((await loader.json("/", init)).sent).toEqual({ length, body: sent });
    }
  });

  it("clients with equal settings share connections, and others do not", async () => {
    const { url, sockets } = await startEcho();
    const clients = [];
    const authorize = async (tls) => {
      clients.push(job({}, { tokenUrl: url, tls, account: String(clients.length) }));
      await clients.at(-1).authorize();
      // undici takes a turn of the event loop to free the connection.
      await new Promise(setImmediate);
    };
    for (const form of [ca, [ca], Buffer.from(ca), ca]) await authorize({ ca: form });
    expect(sockets).toHaveLength(1);
    await authorize({ ca, ...client });
    expect(sockets).toHaveLength(2);
  });

  it("the connections close once the last of their clients is dropped", async () => {
    setFlagsFromString("--expose-gc");
    const collectGarbage = runInNewContext("gc");
    const { url, sockets } = await startEcho();
    // A setting that no client of another test has.
    await job({}, { tokenUrl: url, tls: { ca: [ca, ca] } }).authorize();
    await vi.waitUntil(() => (collectGarbage(), sockets[0].closed), { timeout: 20_000 });
  });

  it("a key that is not the certificate's is refused", async () => {
    const { url } = await startEcho();
    const tls = { ca, cert: client.cert, key: server.key };
    await expect(job({}, { tokenUrl: url, tls }).authorize()).rejects.toThrow(/"tls".*not the key/);
  });

  it("plain HTTP, NO_PROXY and proxy: false also avoid the proxy that Node 24 can be told to use", async () => {
    const fetch = vi.fn(async () => Response.json(GOOD_REPLY));
    vi.stubEnv("NODE_USE_ENV_PROXY", "1");
    vi.stubEnv("HTTP_PROXY", "http://proxy.example");
    vi.stubEnv("NO_PROXY", "inside.example");
    await job({}, { tokenUrl: "http://127.0.0.1/token", fetch }).authorize();
    await job({}, { tokenUrl: "https://inside.example/token", fetch }).authorize();
    await job({}, { tokenUrl: "https://id.example/token", proxy: false, fetch }).authorize();
    expect(fetch.mock.calls.map(([, init]) => init.dispatcher?.constructor)).toEqual([
      Agent,
      Agent,
      Agent,
    ]);
  });

  it("a TLS failure names its cause", async () => {
    const provider = await realServer({ tls: server });
    expect(await failureOf(job(provider).authorize())).toMatchObject({
      code: "network_error",
      message: expect.stringMatching(/UNABLE_TO_VERIFY_LEAF_SIGNATURE.*"tls.ca"/),
    });
  });

  it("a proxy URL that cannot be used is named, without its password", async () => {
    const provider = await realServer({ tls: server });
    const error = await failureOf(
      job(provider, { proxy: `http://u:50%@127.0.0.1:${provider.port}` }).authorize(),
    );
    expect(error).toMatchObject({
      code: "invalid_settings",
      message: expect.stringContaining("proxy's URL"),
    });
    expect(error.message).not.toContain("50%");
  });

  it("a missing client certificate is named, and one with an encrypted key is taken", async () => {
    const provider = await realServer({ tls: { ...server, ca, requestCert: true } });
    await expect(job(provider, { tls: { ca } }).authorize()).rejects.toThrow(/"tls.cert"/);

    const key = createPrivateKey(client.key).export({
      format: "pem",
      type: "sec1",
      cipher: "aes-256-cbc",
      passphrase: "open",
    });
    const tls = { ca, cert: client.cert, key, passphrase: "open" };
    expect((await job(provider, { tls }).authorize()).scopes).toEqual(["api"]);
  });

  it("a CA saved on Windows is read, and what is no certificate is refused", async () => {
    const provider = await realServer({ tls: server });
    const utf16 = Buffer.from(`\uFEFF${ca.replaceAll("\n", "\r\n")}`, "utf16le");
    expect((await job(provider, { tls: { ca: [utf16] } }).authorize()).scopes).toEqual(["api"]);
    await expect(job(provider, { tls: { ca: Buffer.from("junk") } }).authorize()).rejects.toThrow(
      /"tls" setting/,
    );
  });

  it("mutual TLS authenticates at the endpoint's alias, and binds the token to the certificate", async () => {
    const mTLS = {
      enabled: true,
      tlsClientAuth: true,
      certificateBoundAccessTokens: true,
      getCertificate: (ctx) => ctx.socket.getPeerX509Certificate(),
      certificateAuthorized: (ctx) => ctx.socket.authorized,
      certificateSubjectMatches: (ctx, _name, value) =>
        ctx.socket.getPeerX509Certificate().subject === value,
    };
    // Only this second listener asks for a certificate.
    const alias = await listen(createTlsServer({ ...server, ca, requestCert: true }), "https");
    onTestFinished(alias.close);
    const aliases = {
      token_endpoint: `${alias.url}/token`,
      introspection_endpoint: `${alias.url}/token/introspection`,
    };
    const metadata = {
      ...serviceClient,
      client_id: "mtls",
      token_endpoint_auth_method: "tls_client_auth",
      tls_client_auth_subject_dn: "CN=client",
      tls_client_certificate_bound_access_tokens: true,
    };
    const configuration = {
      clientAuthMethods: ["tls_client_auth"],
      discovery: { mtls_endpoint_aliases: aliases },
    };
    const provider = await realServer({
      tls: server,
      features: { mTLS },
      clients: [metadata],
      configuration,
    });
    alias.server.on("request", provider.provider.callback());

    const oauth2 = job(provider, {
      clientId: "mtls",
      clientSecret: undefined,
      clientAuth: "tls_client_auth",
      tls: { ca, ...client },
    });
    const { cnf } = await oauth2.introspect(await oauth2.getAccessToken());
    const fingerprint = new X509Certificate(client.cert).fingerprint256.replaceAll(":", "");
    expect(cnf["x5t#S256"]).toBe(Buffer.from(fingerprint, "hex").toString("base64url"));
  });
});
