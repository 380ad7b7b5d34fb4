import { checkSettings } from "../settings/rules.js";
import { PUBLIC_KEY_ALGORITHMS, type NoOptions, type Preset } from "./preset.js";

const ISSUER = "https://id.twitch.tv/oauth2";
const ERRORS: [RegExp, string][] = [
  [/^invalid (refresh token|authorization code|device code)/i, "invalid_grant"],
  [/^(invalid|missing) client/i, "invalid_client"],
];

/** Twitch: the code, device, client credentials and implicit grants. */
export function twitch(options: NoOptions = {}): Preset {
  checkSettings("twitch()", options, {});
  return {
    issuer: ISSUER,
    idTokenAlgorithms: PUBLIC_KEY_ALGORITHMS,
    authorizeUrl: `${ISSUER}/authorize`,
    tokenUrl: `${ISSUER}/token`,
    deviceAuthorizeUrl: `${ISSUER}/device`,
    revocationUrl: `${ISSUER}/revoke`,
    userinfoUrl: `${ISSUER}/userinfo`,
    jwksUrl: `${ISSUER}/keys`,
    clientAuth: "client_secret_post",
    deviceScopeParameter: "scopes",
    mapTokenReply: nameError,
  };
}

/** Twitch's errors are a `status` and a `message` in plain words. */
function nameError(reply: Record<string, unknown>): Record<string, unknown> {
  const error = ERRORS.find(([pattern]) => pattern.test(String(reply.message)))?.[1];
  return error ? { ...reply, error } : reply;
}
