import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ACCOUNT } from "../../support/provider.js";
import { signIn } from "../../support/scripted-user.js";
import { outcomeOf, startServers, withPerson } from "../support/servers.js";

const signInTo = (target, { task }) =>
  withPerson(target, (env) => target.app({ ...task, interactive: true }, env));

async function assertSignedIn(app) {
  const outcome = await outcomeOf(app);
  assert.equal(outcome.sub, ACCOUNT, JSON.stringify(outcome));
}

/** Leaves a sign-in in the store whose access token has expired. The API is not asked about it. */
async function withExpiredToken(target, defer) {
  const servers = await startServers(defer);
  servers.tokenSeconds = 1;
  await (await signInTo(target, servers)).output();
  await sleep(1100);
  servers.tokenSeconds = 3600;
  return { servers, refreshesBefore: servers.provider.counts.refreshes };
}

function assertOneRefresh({ provider: { counts } }, before) {
  assert.deepEqual([counts.refreshes - before, counts.grantErrors], [1, 0]);
}

export const signInChecks = {
  async "signs in, and keeps the tokens encrypted in the default store"(target, defer) {
    const servers = await startServers(defer);
    await assertSignedIn(await signInTo(target, servers));
    await assertSignedIn(target.app(servers.task));
    assert.deepEqual([servers.provider.counts.signIns, servers.provider.counts.refreshes], [1, 0]);

    const token = servers.api.requests[0].headers.authorization.replace("Bearer ", "");
    const names = readdirSync(target.store);
    const records = names.filter((name) => name.endsWith(".json"));
    assert.notDeepEqual(records, []);
    for (const name of records) {
      assert.ok(
        !readFileSync(join(target.store, name), "utf8").includes(token),
        `${name} is plain`,
      );
    }
    // Only the addon's kernel lock leaves such a file, and Deno cannot run the addon.
    assert.equal(
      names.some((name) => name.endsWith(".lock")),
      target.runtime !== "deno",
    );
  },

  async "prints the address when no browser opens"(target, defer) {
    const { task } = await startServers(defer);
    const app = target.app({ ...task, interactive: true });
    await signIn(await app.until(() => /(http\S+)\s/.exec(app.stderr())?.[1]));
    await assertSignedIn(app);
  },

  async "refreshes once for four processes on one expired token"(target, defer) {
    const { servers, refreshesBefore } = await withExpiredToken(target, defer);
    const apps = Array.from({ length: 4 }, () => target.app(servers.task));
    // The first refresh waits until the others have had time to reach the lock.
    const started = Promise.allSettled(apps.map((app) => app.until(app.stdout)));
    servers.beforeToken = () => started.then(() => sleep(1000));
    await Promise.all(apps.map(assertSignedIn));
    assertOneRefresh(servers, refreshesBefore);
  },

  async "goes on when the lock's holder is killed"(target, defer) {
    const { servers, refreshesBefore } = await withExpiredToken(target, defer);
    let isHolding = false;
    // Its request never reaches the provider, so the refresh token stays good.
    servers.beforeToken = () => new Promise(() => (isHolding = true));
    const holder = target.app(servers.task);
    await holder.until(() => isHolding);
    servers.beforeToken = undefined;

    const waiter = target.app(servers.task);
    await waiter.until(waiter.stdout);
    await sleep(500);
    assert.equal(servers.provider.counts.refreshes, refreshesBefore, "The lock kept nobody out.");
    await holder.kill();
    await assertSignedIn(waiter);
    assertOneRefresh(servers, refreshesBefore);
  },
};
