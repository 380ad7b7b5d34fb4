import { ClientCredentialsGrant, CodeGrant, DeviceGrant, PasswordGrant } from "../index.js";
import type { OAuth2Settings } from "../index.js";
import { canShowBrowser } from "../authorizers/display.js";
import type { Options } from "./arguments.js";
import { usageError } from "./failure.js";

export const GRANTS = {
  code: CodeGrant,
  device: DeviceGrant,
  "client-credentials": ClientCredentialsGrant,
  password: PasswordGrant,
};

export type GrantName = keyof typeof GRANTS;
/** The grant to sign in with, and another to try. The code and device grants share tokens. */
export type GrantChoice = readonly [GrantName, GrantName?];

/** A file's keys that only one grant takes, and that therefore choose it. */
const GRANT_BY_KEY = [
  ["username", "password"],
  ["password", "password"],
  ["grantType", "client-credentials"],
] as const;
const OTHER_GRANT_TYPE = /^(authorization_code|implicit|password|refresh_token|.*device_code)$/;

export function needsPerson(grant: GrantName): boolean {
  return grant === "code" || grant === "device";
}

export function grantsFor(settings: OAuth2Settings, options: Options): GrantChoice {
  const chosen = chosenGrant(settings, options);
  if (chosen) return [chosen];

  const discovers = settings.issuer ?? settings.protectedResource;
  const hasCode = discovers ?? settings.authorizeUrl;
  const hasDevice = discovers ?? settings.deviceAuthorizeUrl;
  if (hasCode && hasDevice) return canShowBrowser() ? ["code", "device"] : ["device", "code"];
  if (hasCode ?? hasDevice) return [hasCode ? "code" : "device"];
  throw usageError(
    "The settings name no page to sign in at. Give --issuer, --authorize-url or " +
      "--device-authorize-url, or else --grant client-credentials.",
  );
}

function chosenGrant(settings: object, { grant, config = "" }: Options): GrantName | undefined {
  if (grant !== undefined && !Object.hasOwn(GRANTS, grant)) {
    throw usageError("--grant must be code, device, client-credentials or password.");
  }
  if ("grantType" in settings && OTHER_GRANT_TYPE.test(String(settings.grantType))) {
    throw usageError(
      `${config}: "grantType" only renames the client credentials grant. Remove it, and use --grant.`,
    );
  }
  let chosen = grant as GrantName | undefined;
  for (const [key, owner] of GRANT_BY_KEY) {
    if (!(key in settings)) continue;
    chosen ??= owner;
    if (chosen !== owner) {
      throw usageError(`${config}: "${key}" is for --grant ${owner}, not ${chosen}.`);
    }
  }
  if (chosen === "password" && !("username" in settings && "password" in settings)) {
    throw usageError(
      `The password grant needs "username" and "password" in ${config || "a --config file"}.`,
    );
  }
  return chosen;
}
