import type { OAuth2, Tokens } from "../index.js";
import { printable } from "../text/printable.js";
import type { Context } from "./context.js";
import { Exit } from "./failure.js";
import { say } from "./output.js";
import { signIn, withSignIn } from "./sign-in.js";
import { Store } from "./store.js";
import { describe, summarize } from "./summary.js";

export async function login(context: Context): Promise<number> {
  // A store that cannot be read is better found before the person has gone through the pages.
  await context.client().getTokens();
  const { tokens } = await signIn(context);

  const failure = await context.saveFailure;
  const stored = failure && (await context.forApi(context.client()).getTokens());
  if (failure && stored?.accessToken !== tokens.accessToken) throw failure;
  const summary = summarize(context.settings, tokens);
  await context.result(summary, describe(summary));
  noteIfNothingIsKept(context);
  return Exit.ok;
}

export async function token(context: Context): Promise<number> {
  const { signal, options } = context;
  let mustRefresh = options.refresh;
  const obtain = (client: OAuth2): Promise<Tokens> => {
    if (!mustRefresh) return client.authorize({ signal, interactive: false });
    mustRefresh = false;
    return client.refresh({ signal });
  };

  const tokens = await withSignIn(context, obtain);
  const { accessToken, tokenType } = tokens;
  const { expiresAt, scopes } = summarize(context.settings, tokens);
  await context.result({ accessToken, tokenType, expiresAt, scopes }, accessToken);
  if (tokenType === "DPoP") {
    say(`grantline: warning: This token works only with a DPoP proof. Use "grantline fetch".`);
  }
  return Exit.ok;
}

export async function status(context: Context): Promise<number> {
  const client = context.client();
  const own = await client.getTokens();
  // An API that has had no access token yet is signed in all the same.
  const tokens =
    own && context.options.api
      ? ((await context.forApi(client).getTokens()) ?? { ...own, scopes: [], expiresAt: 0 })
      : own;
  const summary = summarize(context.settings, tokens);
  await context.result(summary, describe(summary));
  if (!tokens) await noteOtherScopes(context);
  noteIfNothingIsKept(context);
  return summary.signedIn ? Exit.ok : Exit.signedOut;
}

export async function noteOtherScopes(context: Context): Promise<void> {
  for (const scopes of context.keepsTokens ? await new Store(context.settings).otherScopes() : []) {
    say(
      `grantline: This account has a sign-in with other scopes: "${printable(scopes.join(" "))}".`,
    );
  }
}

function noteIfNothingIsKept({ keepsTokens }: Context): void {
  if (keepsTokens) return;
  say(
    "grantline: Tokens are not kept between commands. To keep them, use --store keychain or file.",
  );
}
