import { HIDDEN, printable } from "../../text/printable.js";

/** The names of members, parameters and headers whose values are secret. */
const SECRET_NAME =
  /(token|secret|password|assertion|verifier|key|authorization|cookie|auth_req_id|^(device_)?code)$/i;

/** The secret values among named ones. Of `Basic abc`, the secret is `abc`. */
export function secretsAmong(entries: Iterable<[string, unknown]>): string[] {
  return [...entries].flatMap(([name, value]) =>
    typeof value === "string" && SECRET_NAME.test(name)
      ? [value.replace(/^(Basic|Bearer|DPoP) /i, "")]
      : [],
  );
}

/** Outside text made fit for a message. Servers and transports echo what they were sent. */
export function redact(text: string, secrets: readonly string[]): string {
  const spellings = secrets
    .filter(Boolean)
    .flatMap((secret) => [
      secret,
      encodeURIComponent(Buffer.from(secret).toString()),
      new URLSearchParams({ "": secret }).toString().slice(1),
      JSON.stringify(secret).slice(1, -1),
    ])
    .sort((a, b) => b.length - a.length);
  return printable(spellings.reduce(hideEverywhere, text));
}

function hideEverywhere(text: string, secret: string): string {
  if (secret.length >= 8) return text.replaceAll(secret, HIDDEN);
  // A short secret may be part of an ordinary word, which hiding it would garble, and give it away.
  const literal = secret.replace(/[^\w]/g, "\\$&");
  return text.replace(new RegExp(`(?<![a-z\\d_])${literal}(?![a-z\\d_])`, "g"), HIDDEN);
}

/** The gist of a body that could not be read, without anything that might be a token. */
export function sampleOf(body: string, secrets: readonly string[]): string {
  const words = body
    .slice(0, 4096)
    .replace(/<(script|style)\b.*?(<\/\1>|$)|<[^>]*>/gis, " ")
    .replace(/\s+/g, " ");
  const prose = redact(words, secrets)
    .replace(/(token|secret|code|password)\W{0,3}[:=].*/i, `$1 ${HIDDEN}`)
    .replace(/[\w+/=.~-]{20,}/g, HIDDEN);
  return printable(prose, 120);
}
