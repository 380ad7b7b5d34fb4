import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { text } from "node:stream/consumers";
import { createCertificates } from "../../support/certificates.js";
import { listen } from "../../support/http.js";
import { startProxy } from "../../support/proxy.js";
import { outcomeOf } from "../support/servers.js";

/**
 * A proxy, and a server that is both token endpoint and API. `visit` runs a service against it,
 * and adds to the outcome `seen`: how each request arrived.
 */
async function startNetwork(target, defer, scheme = "https") {
  const { ca, server: identity, client } = createCertificates();
  const proxy = await startProxy();
  let seen;
  const handle = async (request, response) => {
    const { socket } = request;
    // A whole URL in place of the path is how a proxy is spoken to.
    if (!request.url.startsWith("/")) return void response.writeHead(400).end();
    // A resumed session counts as authorized even with no certificate.
    const isMutual = socket.authorized && socket.getPeerX509Certificate();
    seen.push((proxy.carried(socket) ? "proxied" : "direct") + (isMutual ? " mTLS" : ""));
    const reply = { access_token: "token", token_type: "Bearer", body: await text(request) };
    response.setHeader("content-type", "application/json").end(JSON.stringify(reply));
  };
  const options = { ...identity, ca, requestCert: true, rejectUnauthorized: false };
  const server = scheme === "https" ? createTlsServer(options, handle) : createServer(handle);
  const { url, port, close } = await listen(server, scheme);
  defer(() => Promise.all([proxy.close(), close()]));

  async function visit(more, env, task) {
    seen = [];
    const settings = { tokenUrl: `${url}/token`, clientId: "id", clientSecret: "secret", ...more };
    const outcome = await outcomeOf(target.app({ isService: true, settings, url, ...task }, env));
    return { ...outcome, seen };
  }
  return { ca, client, proxy, port, visit };
}

function assertArrived(outcome, how) {
  assert.deepEqual(outcome.seen, [how, how], JSON.stringify(outcome));
}

function assertRefused({ seen, code, message }, expectedCode, pattern) {
  assert.deepEqual({ seen, code }, { seen: [], code: expectedCode });
  assert.match(message, pattern);
}

export const networkChecks = {
  async "trusts a private authority only when tls names it"(target, defer) {
    const { ca, visit } = await startNetwork(target, defer);
    assertRefused(await visit({}), "network_error", /not trusted.*"tls.ca"/);
    assertArrived(await visit({ tls: { ca } }), "direct");
  },

  async "uploads through the proxy, with its password and a client certificate"(target, defer) {
    const { ca, client, proxy, visit } = await startNetwork(target, defer);
    const passphrase = "open";
    const encrypted = { format: "pem", type: "pkcs8", cipher: "aes-256-cbc", passphrase };
    const tls = {
      ca,
      cert: client.cert,
      key: createPrivateKey(client.key).export(encrypted),
      passphrase,
    };
    const init = { method: "PUT", body: "abc", headers: { "content-length": "3" } };
    const outcome = await visit(
      { tls, proxy: proxy.url.replace("//", "//u:p%40ss@") },
      {},
      { init },
    );
    assertArrived(outcome, "proxied mTLS");
    assert.equal(outcome.body, "abc");
    assert.equal(proxy.tunnels[0].authorization, `Basic ${btoa("u:p@ss")}`);
  },

  async "follows HTTPS_PROXY, NO_PROXY and proxy: false"(target, defer) {
    const { ca, proxy, visit } = await startNetwork(target, defer);
    const [tls, HTTPS_PROXY, NO_PROXY] = [{ ca }, proxy.url, "other.example,127.0.0.1"];
    assertArrived(await visit({ tls }, { HTTPS_PROXY }), "proxied");
    assertArrived(await visit({ tls }, { HTTPS_PROXY, NO_PROXY }), "direct");
    assertArrived(await visit({ tls, proxy: proxy.url }, { NO_PROXY }), "direct");
    assertArrived(await visit({ tls, proxy: false }, { HTTPS_PROXY }), "direct");
  },

  async "reads NO_PROXY in the same way on every runtime"(target, defer) {
    const { ca, proxy, port, visit } = await startNetwork(target, defer);
    const [tls, HTTPS_PROXY] = [{ ca }, proxy.url];
    for (const NO_PROXY of ["*", `other.example 127.0.0.1:${port}`]) {
      assertArrived(await visit({ tls }, { HTTPS_PROXY, NO_PROXY }), "direct");
    }
    // Bun and Deno would take this for a range of addresses.
    assertArrived(await visit({ tls, proxy: proxy.url }, { NO_PROXY: "127.0.0.0/8" }), "proxied");
  },

  async "keeps plain HTTP away from every proxy"(target, defer) {
    const { proxy, visit } = await startNetwork(target, defer, "http");
    assertArrived(await visit({}, { HTTP_PROXY: proxy.url }), "direct");
    assertArrived(await visit({ proxy: proxy.url }, { ALL_PROXY: proxy.url }), "direct");
  },

  async "refuses by name what it cannot honour"(target, defer) {
    const { ca, client, proxy, visit } = await startNetwork(target, defer);
    const wrongKey = { ca, cert: ca, key: client.key };
    assertRefused(await visit({ tls: wrongKey }), "invalid_settings", /"tls"/);
    const badPassword = proxy.url.replace("//", "//u:50%@");
    assertRefused(await visit({ tls: { ca }, proxy: badPassword }), "invalid_settings", /"proxy"/);

    const outcome = await visit({}, {}, { withUndici: true });
    if (target.runtime === "bun") assertRefused(outcome, "unsupported", /grantline\/undici/);
    else assert.equal(outcome.interceptor, "function");
  },
};
