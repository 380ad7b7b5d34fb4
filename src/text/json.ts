import { isRecord } from "../settings/rules.js";

/** The members of a JSON object, or none. It never throws: the parser's message quotes the text. */
export function parseObject(text: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : {};
  } catch {
    return {};
  }
}
