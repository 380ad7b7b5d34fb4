import { startApi } from "../../support/api.js";
import { NATIVE, startProvider } from "../../support/provider.js";
import { signIn } from "../../support/scripted-user.js";

/** oidc-provider and an API. A check may set `tokenSeconds`, and `beforeToken` to stall requests. */
export async function startServers(defer, handler) {
  const servers = { tokenSeconds: 3600 };
  const provider = await startProvider({ ttl: { AccessToken: () => servers.tokenSeconds } });
  provider.provider.use(async (ctx, next) => {
    if (ctx.path === "/token") await servers.beforeToken?.();
    await next();
  });
  const api = await startApi(provider, handler);
  defer(() => Promise.all([provider.close(), api.close()]));
  const settings = { ...NATIVE, issuer: provider.issuer, scope: "openid api" };
  return Object.assign(servers, { provider, api, task: { settings, url: api.url } });
}

/** Starts a program with a BROWSER, and plays the person at the page that it opens. */
export async function withPerson(target, startWith) {
  const { env, page } = target.browser();
  const program = startWith(env);
  await signIn(await program.until(page));
  return program;
}

/** What programs/app.js printed last. */
export async function outcomeOf(app) {
  return JSON.parse((await app.output()).split("\n").at(-1));
}
