import type { OAuth2Settings, QuirkSettings, ServerSettings } from "../settings/settings.js";

/** What is known of a provider, as settings to spread into any grant that it offers. */
export interface Preset
  extends
    ServerSettings,
    QuirkSettings,
    Pick<
      OAuth2Settings,
      "clientAuth" | "pkce" | "parameters" | "headers" | "account" | "idTokenAlgorithms"
    > {}

/**
 * For a provider that signs only with the keys it publishes. It rules out the client's secret as a
 * key, which a desktop app cannot hide, and leaves the provider free to move to another key type.
 */
export const PUBLIC_KEY_ALGORITHMS: readonly string[] = Object.freeze(
  "RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519".split(" "),
);

/** The options of a preset that has none. Settings such as `clientId` go beside the spread. */
export type NoOptions = Record<string, never>;
