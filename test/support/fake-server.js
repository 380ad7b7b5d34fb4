import { CodeGrant, ManualAuthorizer, MemoryStorage } from "grantline";
import { vi } from "vitest";
import { deferred } from "./helpers.js";

export const ENDPOINTS = {
  authorizeUrl: "https://as.example/authorize",
  tokenUrl: "https://as.example/token",
  revocationUrl: "https://as.example/revoke",
};
export const API = "https://api.example";
export const HOUR = 3_600_000;
const REDIRECT_URI = "com.example.app:/callback";

/**
 * An authorization server, an API and a person, all behind one `fetch`, so that a test decides the
 * order of every step. Tokens are AT1 and RT1, AT2 and RT2, and so on. Each refresh token works once.
 */
export class FakeServer {
  /** The form of each token request. */
  requests = [];
  revoked = [];
  /** A function for each sign-in page that was opened, which approves it. */
  windows = [];
  /** The parameters of each of those pages. */
  pages = [];
  approvesAtOnce = true;
  /** Members to put over each token reply. */
  reply = { expires_in: 3600 };
  accessTokens = new Set();
  refreshTokens = new Set();
  #script = [];
  #issued = 0;

  /** A client with a person, unless `Grant` says otherwise. */
  client(settings = {}, Grant = CodeGrant) {
    const open = (url) => {
      const state = new URL(url).searchParams.get("state");
      const approve = (answer = "code=c") =>
        client.handleRedirectUrl(`${REDIRECT_URI}?${answer}&state=${state}`);
      this.windows.push(approve);
      this.pages.push(new URL(url).searchParams);
      if (this.approvesAtOnce) approve();
    };
    const client = new Grant({
      ...ENDPOINTS,
      clientId: "app",
      redirectUri: REDIRECT_URI,
      authorizer: new ManualAuthorizer({ open }),
      storage: new MemoryStorage(),
      fetch: this.fetch,
      ...settings,
    });
    return client;
  }

  get refreshes() {
    return this.requests.filter((form) => form.refresh_token).map((form) => form.refresh_token);
  }

  /** Answers the next token requests with these functions. Each is given the normal answer's. */
  next(...answers) {
    this.#script.push(...answers);
  }

  /** Handles the next token request, but keeps its reply until `release`. */
  hold() {
    const [arrived, released] = [deferred(), deferred()];
    this.next(async (answer) => {
      const response = answer();
      arrived.resolve();
      return (await released.promise) ?? response;
    });
    return { arrived: arrived.promise, release: released.resolve };
  }

  fetch = async (url, init) => {
    if (url.startsWith(API)) {
      const token = new Headers(init.headers).get("authorization")?.slice("Bearer ".length);
      return new Response(token, { status: this.accessTokens.has(token) ? 200 : 401 });
    }
    const form = Object.fromEntries(init.body);
    if (url === ENDPOINTS.revocationUrl) {
      this.revoked.push(form.token);
      return new Response();
    }
    this.requests.push(form);
    const answer = () => this.#issue(form);
    return (this.#script.shift() ?? answer)(answer);
  };

  #issue({ refresh_token: spent }) {
    const rotates = !("refresh_token" in this.reply);
    if (spent && !this.refreshTokens.has(spent)) return refusal("invalid_grant")();
    if (rotates) this.refreshTokens.delete(spent);
    const number = ++this.#issued;
    this.accessTokens.add(`AT${number}`);
    this.refreshTokens.add(`RT${number}`);
    return Response.json({
      access_token: `AT${number}`,
      refresh_token: `RT${number}`,
      ...this.reply,
    });
  }
}

export const refusal =
  (error, status = 400) =>
  () =>
    Response.json({ error }, { status });
/** An ID token that names a user, for clients that have no issuer and so do not validate it. */
export const idTokenOf = (sub) =>
  `e30.${Buffer.from(JSON.stringify({ sub })).toString("base64url")}.`;
export const status = (code, headers) => () => new Response("", { status: code, headers });
export const networkFailure =
  (code = "ECONNRESET") =>
  () => {
    throw new TypeError("fetch failed", { cause: Object.assign(new Error(code), { code }) });
  };
export const silence = () => new Promise(() => {});

/** Fakes the clock and timers, but not `setImmediate`, with which `idle` lets real work finish. */
export function useFakeClock() {
  vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] });
}

/** Moves the wall clock without firing a timer, as a machine's sleep does. */
export function sleepFor(ms) {
  vi.setSystemTime(Date.now() + ms);
}

/** Lets everything run that waits on neither a timer nor the test. */
export async function idle() {
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
}

/** Waits, with no timer, for work that needs the thread pool or a first import. */
export async function until(condition) {
  const deadline = performance.now() + 20_000;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`Still false: ${condition}`);
    await idle();
  }
}

/** Runs the fake timers, a step at a time, until the promise settles. */
export async function withTimePassing(promise, stepMs = 50) {
  let isSettled = false;
  void Promise.allSettled([promise]).then(() => (isSettled = true));
  for (await idle(); !isSettled; await idle()) vi.advanceTimersByTime(stepMs);
  return promise;
}
