import { checkSettings } from "../settings/rules.js";
import type { NoOptions, Preset } from "./preset.js";

const BASE = "https://api.notion.com/v1/oauth";

/** A public Notion integration: the code grant. It has no scopes, since the person picks pages. */
export function notion(options: NoOptions = {}): Preset {
  checkSettings("notion()", options, {});
  return {
    authorizeUrl: `${BASE}/authorize`,
    tokenUrl: `${BASE}/token`,
    revocationUrl: `${BASE}/revoke`,
    introspectionUrl: `${BASE}/introspect`,
    requestEncoding: "json",
    parameters: { authorize: { owner: "user" } },
    headers: { "notion-version": "2022-06-28" },
  };
}
