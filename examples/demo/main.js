// `npm start`: one sign-in and one refresh for 200 requests, against a real server on this machine.
import { CodeGrant, DataLoader, LoopbackAuthorizer, MemoryStorage } from "grantline";
import { startApi } from "../../test/support/api.js";
import { NATIVE, startProvider } from "../../test/support/provider.js";
import { signIn } from "../../test/support/scripted-user.js";

const REQUESTS = 100;

const server = await startProvider();
const api = await startApi(server);
console.log(`Authorization server (oidc-provider): ${server.issuer}\nAPI: ${api.url}\n`);

const attended = hasPerson();
const oauth2 = new CodeGrant({
  issuer: server.issuer,
  clientId: NATIVE.clientId,
  scope: "openid offline_access api",
  // An app would leave these two out, and get the keychain and the system browser.
  storage: new MemoryStorage(),
  authorizer: new LoopbackAuthorizer(attended ? {} : { open: signIn }),
});
const loader = new DataLoader(oauth2, { baseUrl: api.url });

try {
  console.log(attended ? "Sign in in your browser..." : "Signing in as a scripted user...");
  await sendRequests();

  console.log("\nInvalidating the access token on the server...");
  server.invalidateAccessTokens();
  await sendRequests();

  const { signIns, refreshes } = server.counts;
  console.log(`\nThe server saw:\n  sign-ins:  ${signIns}\n  refreshes: ${refreshes}`);
  if (signIns !== 1 || refreshes !== 1) throw new Error("Expected one sign-in and one refresh.");
} catch (error) {
  console.error(`\nThe demo failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  await Promise.all([api.close(), server.close()]);
}

async function sendRequests() {
  const replies = await Promise.all(
    Array.from({ length: REQUESTS }, (_, index) => loader.json(`/items/${index}`)),
  );
  console.log(`${replies.length} parallel requests succeeded, as ${replies[0].sub}.`);
}

function hasPerson() {
  return Boolean(process.stdin.isTTY && process.stdout.isTTY && !process.env.CI && hasDisplay());
}

/** By the rules with which grantline decides to open a browser (src/authorizers/display.ts). */
function hasDisplay() {
  const isSet = (...names) => names.some((name) => process.env[name]);
  const isDesktop = ["darwin", "win32"].includes(process.platform);
  if (isSet("BROWSER") || (!isDesktop && isSet("DISPLAY", "WAYLAND_DISPLAY"))) return true;
  if (isSet("SSH_CONNECTION", "SSH_TTY")) return false;
  return isDesktop || process.platform === "android" || isSet("WSL_DISTRO_NAME");
}
