import type { OAuth2Settings, QuirkSettings, ServerSettings } from "../settings/settings.js";

/** What is known of a provider, as settings to spread into any grant that it offers. */
export interface Preset
  extends
    ServerSettings,
    QuirkSettings,
    Pick<OAuth2Settings, "clientAuth" | "pkce" | "parameters" | "headers" | "account"> {}

/** The options of a preset that has none. Settings such as `clientId` go beside the spread. */
export type NoOptions = Record<string, never>;
