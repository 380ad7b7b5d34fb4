import type { OAuth2Settings } from "../settings/settings.js";
import { checkSettings, invalidSettings, type Rule } from "../settings/rules.js";
import { isRecord } from "../text/json.js";

/** Checks the settings that only one grant has, and returns their names for the base class. */
export function checkOwnSettings(
  grant: string,
  settings: unknown,
  rules: Readonly<Record<string, Rule>>,
): string[] {
  const isOwn = ([name]: [string, unknown]): boolean => Object.hasOwn(rules, name);
  const own = isRecord(settings)
    ? Object.fromEntries(Object.entries(settings).filter(isOwn))
    : settings;
  checkSettings(grant, own, rules);
  return Object.keys(rules);
}

/** For grants that need no client: registers one only if the settings speak of registration. */
export function optionalClient(settings: OAuth2Settings, grantType: string): string | undefined {
  const { registrationUrl, clientMetadata, clientMetadataUrl, initialAccessToken } = settings;
  const wantsClient = registrationUrl ?? clientMetadata ?? clientMetadataUrl ?? initialAccessToken;
  return wantsClient ? grantType : undefined;
}

/** A setting that is text or gives text. Trimmed, since it often comes straight from a file. */
export async function textFrom(setting: string, source: string | (() => unknown)): Promise<string> {
  const value = typeof source === "string" ? source : await source();
  if (typeof value === "string" && value.trim()) return value.trim();
  throw invalidSettings(`"${setting}"`, "it gave no token.");
}
