import { OAuth2Error } from "../errors.js";
import { scopesOf, type OAuth2Settings } from "../settings/settings.js";
import { printable } from "../text/printable.js";
import type { Dependencies } from "./dependencies.js";
import type { SignIn } from "./sign-in.js";

const ADVICE = "Call authorize() where a person can be asked.";

export function loginRequired(cause?: OAuth2Error): OAuth2Error {
  const reason = cause ? `, because the refresh was refused. ${cause.message}` : ".";
  return new OAuth2Error("login_required", `Somebody has to sign in${reason} ${ADVICE}`, { cause });
}

/** Throws unless a renewal could succeed now. `cause` is a refusal that has just come. */
export function checkWorthTrying({ settings, access }: Dependencies, cause?: OAuth2Error): void {
  const { freshness, coolDown, session, refusal } = access;
  if (!freshness.canRenew(session))
    throw session && !cause ? noRefreshToken(settings) : loginRequired(cause);
  if (!refusal || coolDown.error !== refusal.error) coolDown.throwIfActive();
  else if (refusal.refreshToken === session?.tokens.refreshToken)
    throw loginRequired(refusal.error);
}

function noRefreshToken(settings: OAuth2Settings): OAuth2Error {
  const hint = !scopesOf(settings).includes("offline_access")
    ? ` Many servers issue one only for the scope "offline_access".`
    : settings.consentForOfflineAccess === false
      ? ` Some servers issue one only with "consentForOfflineAccess": true.`
      : "";
  return new OAuth2Error(
    "login_required",
    `Somebody has to sign in, because there is no refresh token.${hint} ${ADVICE}`,
  );
}

export function consentRequired(scopes: readonly string[]): OAuth2Error {
  const wanted = printable(scopes.join(" "));
  return new OAuth2Error("login_required", `Somebody has to grant "${wanted}". ${ADVICE}`);
}

/** Adds, where nobody is signed in, which account that is and whether only the scopes differ. */
export async function withWhatIsStored(error: OAuth2Error, signIn: SignIn): Promise<OAuth2Error> {
  if (signIn.store.session || error.cause) return error;
  const [scopes] = await signIn.index.otherScopes().catch(() => []);
  const { account } = signIn.identity;
  const found = scopes
    ? `The store has a sign-in with other scopes ("${printable(scopes.join(" "))}"): ` +
      `to keep it, list them in "previousScopes".`
    : account && `The store has no sign-in for the account "${printable(account)}".`;
  return found ? new OAuth2Error("login_required", `${error.message} ${found}`) : error;
}
