import assert from "node:assert/strict";
import { ACCOUNT } from "../../support/provider.js";
import { startServers, withPerson } from "../support/servers.js";
import { COMMAND } from "../support/targets.js";

async function logIn(target, { task: { settings } }) {
  const env = {
    GRANTLINE_ISSUER: settings.issuer,
    GRANTLINE_CLIENT_ID: settings.clientId,
    GRANTLINE_SCOPE: settings.scope,
  };
  const login = await withPerson(target, (browser) =>
    target.command(["login"], { ...env, ...browser }),
  );
  await login.output();
  return env;
}

export const commandChecks = {
  async "the command logs in, fetches through a 401, and logs out"(target, defer) {
    const servers = await startServers(defer);
    const { api, provider } = servers;
    const env = await logIn(target, servers);

    provider.invalidateAccessTokens();
    const body = await target.command(["fetch", api.url, "--allow-origin", api.url], env).output();
    assert.equal(JSON.parse(body).sub, ACCOUNT);
    const token = await target.command(["token"], env).output();
    assert.equal(api.requests.at(-1).headers.authorization, `Bearer ${token}`);

    await target.command(["logout"], env).output();
    assert.equal(await target.command(["token"], env).output(3), "");
  },
};

export const windowsCommandChecks = {
  async "the command ends quietly when its reader has gone"(target, defer) {
    const servers = await startServers(defer, () => ({ body: "line\n".repeat(2_000_000) }));
    const { url } = servers.api;
    const env = await logIn(target, servers);
    const reader = target.node(
      ["closed-pipe.js", COMMAND, "fetch", url, "--allow-origin", url],
      env,
    );
    await reader.output();
    assert.equal(reader.stderr(), "");
  },
};
