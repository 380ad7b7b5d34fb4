// The MCP client that the conformance suite runs, once for each scenario.
import {
  ClientCredentialsGrant,
  CodeGrant,
  DataLoader,
  JwtBearerGrant,
  ManualAuthorizer,
  MemoryStorage,
  TokenExchangeGrant,
} from "../../dist/index.js";

const url = process.argv.at(-1);
const scenario = process.env.MCP_CONFORMANCE_SCENARIO;
const version = process.env.MCP_CONFORMANCE_PROTOCOL_VERSION;
const given = JSON.parse(process.env.MCP_CONFORMANCE_CONTEXT ?? "{}");

/** With all scenarios at once, a step can take so long that a server closes a connection as it is reused. */
function fetch(target, init) {
  const headers = new Headers(init?.headers);
  headers.set("connection", "close");
  return globalThis.fetch(target, { ...init, headers });
}

const common = {
  fetch,
  protectedResource: url,
  storage: new MemoryStorage(),
  clientId: given.client_id,
  clientSecret: given.client_secret,
};

/** A credential needs `issuer`. Its owner would know that, but not every scenario passes it on. */
async function issuer() {
  if (given.issuer) return given.issuer;
  const response = await fetch(new URL("/.well-known/oauth-protected-resource/mcp", url));
  return (await response.json()).authorization_servers[0];
}

/** The grant that goes with the credentials that the scenario hands out. */
async function createClient() {
  if (given.idp_id_token) {
    const audience = await issuer();
    const exchange = new TokenExchangeGrant({
      tokenUrl: given.idp_token_endpoint,
      clientId: given.idp_client_id,
      subjectToken: given.idp_id_token,
      subjectTokenType: "urn:ietf:params:oauth:token-type:id_token",
      requestedTokenType: "urn:ietf:params:oauth:token-type:id-jag",
      audience,
      resource: url,
    });
    const assertion = () => exchange.getAccessToken();
    return new JwtBearerGrant({ ...common, issuer: audience, assertion });
  }
  if (given.valid_jwt) {
    return new JwtBearerGrant({ ...common, issuer: await issuer(), assertion: given.valid_jwt });
  }
  if (scenario.startsWith("auth/client-credentials")) {
    const privateKey = given.private_key_pem;
    return new ClientCredentialsGrant({ ...common, issuer: await issuer(), privateKey });
  }
  return new CodeGrant({
    ...common,
    issuer: given.issuer,
    dpop: scenario.startsWith("auth/dpop"),
    clientMetadata: { client_name: "grantline" },
    clientMetadataUrl: scenario.endsWith("cimd")
      ? "https://conformance-test.local/client-metadata.json"
      : undefined,
    redirectUri: "http://127.0.0.1:3000/callback",
    // The suite's servers approve at once, with a redirect.
    authorizer: new ManualAuthorizer({
      open: async (page) => (await fetch(page, { redirect: "manual" })).headers.get("location"),
    }),
  });
}

async function callTool() {
  const { Client, StreamableHTTPClientTransport } = await import("@modelcontextprotocol/client");
  const loader = new DataLoader(await createClient(), { baseUrl: url, stepUp: true });
  const client = new Client(
    { name: "grantline", version: "1.0.0" },
    version >= "2026-07-28" ? { versionNegotiation: { mode: { pin: version } } } : {},
  );
  await client.connect(new StreamableHTTPClientTransport(new URL(url), { fetch: loader.fetch }));
  await client.listTools();
  await client.callTool({ name: "test-tool", arguments: {} });
  await client.close();
  return "The tool was called.";
}

// The suite's other scenarios are about MCP itself.
if (scenario.startsWith("auth/")) console.log(await callTool().catch((error) => error.message));
