// Each contender's `make` takes the API's URL, and gives a function that sends one request and parses its JSON.

const CLIENT = { clientId: "bench", clientSecret: "secret" };

export async function newLoader(baseUrl, tokenUrl = `${baseUrl}/token`, dpop = false) {
  const { ClientCredentialsGrant, DataLoader } = await import("grantline");
  const oauth2 = new ClientCredentialsGrant({ ...CLIENT, tokenUrl, dpop, proxy: false });
  return new DataLoader(oauth2, { baseUrl });
}

export async function fixedHeaders(url) {
  const { request } = await import("node:http");
  const { json } = await import("node:stream/consumers");
  const response = await new Promise((resolve) => request(`${url}/token`, resolve).end());
  return { authorization: `Bearer ${(await json(response)).access_token}` };
}

const TARGET = 1.05;
const baseline = (name, make) => ({ name, make, isBaseline: true });
const ours = (name, make) => ({ name: `**${name}**`, make, target: TARGET });
const other = (name, make) => ({ name, make });

const newSignal = () => new AbortController().signal;
const newPost = (url, headers) => new Request(url, { method: "POST", headers, body: '{"id":7}' });

/** `call(data, headers)` sends one request. */
const bare = (call) => async (url) => {
  const [data, headers] = [`${url}/data`, await fixedHeaders(url)];
  return async () => (await call(data, headers)).json();
};
const loaded = (call) => async (url) => {
  const [data, loader] = [`${url}/data`, await newLoader(url)];
  return async () => (await call(loader, data)).json();
};
const bareFetch = bare((data, headers) => fetch(data, { headers }));

async function badgateway(url) {
  const { OAuth2Client, OAuth2Fetch } = await import("@badgateway/oauth2-client");
  const client = new OAuth2Client({ ...CLIENT, tokenEndpoint: `${url}/token` });
  const wrapper = new OAuth2Fetch({ client, getNewToken: () => client.clientCredentials() });
  const data = `${url}/data`;
  return async () => (await wrapper.fetch(data)).json();
}

async function google(url) {
  const { OAuth2Client } = await import("google-auth-library");
  const client = new OAuth2Client({ transporterOptions: { fetchImplementation: fetch } });
  const token = (await fixedHeaders(url)).authorization.replace("Bearer ", "");
  client.setCredentials({ access_token: token, expiry_date: Date.now() + 3600_000 });
  const data = `${url}/data`;
  return async () => (await client.request({ url: data })).data;
}

async function grantlineWithDpop(url) {
  const loader = await newLoader(url, `${url}/token?type=DPoP`, true);
  return async () => (await loader.fetch("/data")).json();
}

async function openidClientWithDpop(url) {
  const client = await import("openid-client");
  const config = new client.Configuration({ issuer: url }, CLIENT.clientId);
  client.allowInsecureRequests(config);
  const DPoP = client.getDPoPHandle(config, await client.randomDPoPKeyPair());
  const token = (await fixedHeaders(url)).authorization.replace("Bearer ", "");
  const request = [config, token, new URL(`${url}/data`), "GET", undefined, undefined, { DPoP }];
  return async () => (await client.fetchProtectedResource(...request)).json();
}

// Each gives an interceptor, or headers, or both.
const fixed = async (url) => ({ headers: await fixedHeaders(url) });
const idle = async (url) => ({ ...(await fixed(url)), interceptor: (dispatch) => dispatch });
async function grantline(url) {
  const { interceptor } = await import("grantline/undici");
  return { interceptor: interceptor(await newLoader(url)) };
}
async function oidc(url) {
  const { createOidcInterceptor } = await import("undici-oidc-interceptor");
  const settings = { ...CLIENT, idpTokenUrl: `${url}/token`, urls: [url] };
  return { interceptor: createOidcInterceptor(settings) };
}

async function newAgent(signing, url) {
  const { Agent } = await import("undici");
  const { interceptor, headers } = await signing(url);
  return { dispatcher: interceptor ? new Agent().compose(interceptor) : new Agent(), headers };
}
const viaRequest = (signing) => async (url) => {
  const { request } = await import("undici");
  const [data, { dispatcher, headers }] = [`${url}/data`, await newAgent(signing, url)];
  return async () => (await request(data, { dispatcher, headers })).body.json();
};
const viaAgent = (signing) => async (origin) => {
  const { dispatcher, headers } = await newAgent(signing, origin);
  return async () =>
    (await dispatcher.request({ origin, path: "/data", method: "GET", headers })).body.json();
};

/** Each is compared with the nearest baseline above it. */
export const contenders = {
  fetch: [
    baseline("`fetch` with a fixed header", bareFetch),
    other("The same again", bareFetch),
    ours(
      "`loader.fetch`",
      loaded((loader) => loader.fetch("/data")),
    ),
    other("@badgateway/oauth2-client", badgateway),
    other("google-auth-library", google),
    baseline(
      "`fetch` with a signal",
      bare((data, headers) => fetch(data, { headers, signal: newSignal() })),
    ),
    ours(
      "`loader.fetch` with a signal",
      loaded((loader) => loader.fetch("/data", { signal: newSignal() })),
    ),
    baseline(
      "`fetch` of a POST `Request`",
      bare((data, headers) => fetch(newPost(data, headers))),
    ),
    ours(
      "`loader.fetch` of a POST `Request`",
      loaded((loader, data) => loader.fetch(newPost(data))),
    ),
  ],
  dpop: [
    baseline("openid-client with DPoP", openidClientWithDpop),
    { name: "**`loader.fetch` with DPoP**", make: grantlineWithDpop, target: 1 },
  ],
  undici: [
    baseline("`undici.request` with a fixed header", viaRequest(fixed)),
    other("The same again", viaRequest(fixed)),
    ours("`undici.request`, `interceptor(loader)`", viaRequest(grantline)),
    other("`undici.request`, undici-oidc-interceptor", viaRequest(oidc)),
    baseline("`agent.request` with a fixed header", viaAgent(fixed)),
    other("`agent.request`, an interceptor that does nothing", viaAgent(idle)),
    ours("`agent.request`, `interceptor(loader)`", viaAgent(grantline)),
  ],
};
