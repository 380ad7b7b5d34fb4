import { checkSettings } from "../settings/rules.js";
import type { NoOptions, Preset } from "./preset.js";

/** Spotify: the code and client credentials grants. */
export function spotify(options: NoOptions = {}): Preset {
  checkSettings("spotify()", options, {});
  return {
    authorizeUrl: "https://accounts.spotify.com/authorize",
    tokenUrl: "https://accounts.spotify.com/api/token",
  };
}
