import { checkSettings } from "../settings/rules.js";
import type { NoOptions, Preset } from "./preset.js";

/** Uber: the code and client credentials grants. */
export function uber(options: NoOptions = {}): Preset {
  checkSettings("uber()", options, {});
  return {
    authorizeUrl: "https://auth.uber.com/oauth/v2/authorize",
    tokenUrl: "https://auth.uber.com/oauth/v2/token",
    revocationUrl: "https://auth.uber.com/oauth/v2/revoke",
    clientAuth: "client_secret_post",
    assertionAudience: "auth.uber.com",
  };
}
