import { invalidSettings } from "../rules.js";
import type { OAuth2Settings } from "../settings.js";

/**
 * Reads settings for a grant's constructor from a JSON file: grantline's own, the dictionary of
 * p2/OAuth2, or the client file from Google's console. Comments and trailing commas are allowed.
 * @throws {@link OAuth2Error} `invalid_settings`, naming the file and the key or line.
 */
export async function loadSettings(path: string | URL): Promise<OAuth2Settings> {
  if (!(path instanceof URL) && (typeof path !== "string" || path === "")) {
    throw invalidSettings("loadSettings()", "it takes a file's path or its file: URL.");
  }
  if (/^\s*\{\s*"/.test(String(path))) {
    throw invalidSettings("loadSettings()", "it takes a file's path, not the file's text.");
  }
  return (await import("./settings-in-file.js")).settingsIn(path);
}
