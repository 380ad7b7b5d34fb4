// A small CLI that signs people in. demo.js runs it against a local server.
import { parseArgs } from "node:util";
import { CodeGrant, DataLoader, DeviceGrant, FileStorage, OAuth2Error } from "grantline";

const { NOTES_ISSUER, NOTES_API, NOTES_CLIENT_ID, NOTES_DATA } = process.env;
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { device: { type: "boolean" }, account: { type: "string" } },
});

// Optional: with a handler, Ctrl-C fails the calls at once. A refresh is saved either way.
const interrupt = new AbortController();
process.on("SIGINT", () => interrupt.abort());
const { signal } = interrupt;

const commands = {
  async login(oauth2) {
    const { claims } = await oauth2.authorize({ force: true, signal });
    console.log(`Signed in as ${claims.email ?? claims.sub}.`);
  },
  async list(oauth2) {
    const interactive = Boolean(process.stdin.isTTY && process.stderr.isTTY);
    const api = new DataLoader(oauth2, { baseUrl: NOTES_API, interactive });
    for (const note of await api.json("/notes", { signal })) console.log(`- ${note}`);
  },
  async logout(oauth2) {
    await oauth2.signOut();
    console.log("Signed out.");
  },
};

function createClient() {
  // With the same settings, the two grants share their tokens.
  const Grant = values.device ? DeviceGrant : CodeGrant;
  return new Grant({
    issuer: NOTES_ISSUER,
    clientId: NOTES_CLIENT_ID,
    scope: "openid email offline_access api",
    account: values.account,
    // The default is the keychain.
    storage: NOTES_DATA ? new FileStorage({ directory: NOTES_DATA }) : undefined,
  });
}

try {
  if (Object.hasOwn(commands, positionals[0])) {
    await commands[positionals[0]](createClient());
  } else {
    console.error("Usage: notes login|list|logout [--device] [--account NAME]");
    process.exitCode = 2;
  }
} catch (error) {
  if (signal.aborted) {
    // Not always an OAuth2Error: a loader rejects with the signal's reason, as fetch does.
    process.exitCode = 130;
  } else if (error instanceof OAuth2Error) {
    console.error(error.code === "login_required" ? 'Run "notes login" first.' : error.message);
    process.exitCode = 1;
  } else {
    throw error;
  }
}
