import { once } from "node:events";
import { connect, createServer } from "node:net";
import { CodeGrant, MemoryStorage } from "grantline";
import { onTestFinished } from "vitest";
import { deferred, serve } from "../support/helpers.js";
import { freePorts } from "../support/ports.js";

/** A client of a server whose access token is `token-for-<code>`, whatever the code. */
export async function clientWith(authorizer, settings) {
  const server = await serve(({ form }) => ({
    json: { access_token: `token-for-${form.code}`, token_type: "Bearer" },
  }));
  const oauth2 = new CodeGrant({
    clientId: "app",
    authorizeUrl: `${server.url}/authorize`,
    tokenUrl: `${server.url}/token`,
    storage: new MemoryStorage(),
    authorizer,
    ...settings,
  });
  onTestFinished(() => oauth2.abortAuthorization());
  return { oauth2, server };
}

/** What the server would redirect to, for the sign-in page at `url`. */
export function redirectFor(url, answer = { code: "c" }) {
  const { searchParams } = new URL(url);
  const query = new URLSearchParams({ state: searchParams.get("state"), ...answer });
  return `${searchParams.get("redirect_uri")}?${query}`;
}

/** Starts a sign-in with `makeAuthorizer(open)`, and returns once its page has been opened. */
export async function beginSignIn(makeAuthorizer, settings, options) {
  const opened = deferred();
  const { oauth2, server } = await clientWith(makeAuthorizer(opened.resolve), settings);
  const tokens = oauth2.authorize(options);
  tokens.catch(opened.reject);
  const url = await opened.promise;
  const redirectUri = new URL(url).searchParams.get("redirect_uri");
  const port = Number(new URL(redirectUri).port);
  return { oauth2, server, tokens, url, redirectUri, port, redirect: redirectFor(url) };
}

/** Holds a port until `release` or the end of the test. Rejects if it is taken. */
export async function occupy(port = 0, host = "127.0.0.1") {
  const server = createServer();
  await once(server.listen(port, host), "listening");
  const release = () => new Promise((resolve) => server.close(resolve));
  onTestFinished(release);
  return { port: server.address().port, release };
}

export const freePort = async () => (await freePorts(1))[0];

export async function openSocket(port, host = "127.0.0.1") {
  const socket = connect(port, host);
  onTestFinished(() => socket.destroy());
  await once(socket, "connect");
  return socket.on("error", () => undefined);
}
