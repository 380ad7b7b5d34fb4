import { checkSettings } from "../settings/rules.js";
import { nameDeadToken } from "./dead-token.js";
import type { NoOptions, Preset } from "./preset.js";

/** Atlassian Cloud, such as Jira and Confluence: the code grant, which it calls 3LO. */
export function atlassian(options: NoOptions = {}): Preset {
  checkSettings("atlassian()", options, {});
  return {
    authorizeUrl: "https://auth.atlassian.com/authorize",
    tokenUrl: "https://auth.atlassian.com/oauth/token",
    clientAuth: "client_secret_post",
    requestEncoding: "json",
    parameters: { authorize: { audience: "api.atlassian.com", prompt: "consent" } },
    mapTokenReply: nameDeadToken,
  };
}
