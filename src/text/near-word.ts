/** A question that names the known word nearest to a mistyped one, or else nothing. */
export function didYouMean(
  typed: string,
  known: readonly string[],
  spell = (word: string): string => `"${word}"`,
): string {
  const word = fold(typed.slice(0, 60));
  const limit = Math.min(2, Math.floor(word.length / 3));
  const [nearest] = known
    .map((candidate) => ({ candidate, slips: slipsBetween(word, fold(candidate)) }))
    .filter(({ candidate, slips }) => slips <= limit || isPartOf(word, fold(candidate)))
    .sort((a, b) => a.slips - b.slips);
  return nearest ? ` Did you mean ${spell(nearest.candidate)}?` : "";
}

function fold(text: string): string {
  return text.toLowerCase().replace(/[-_]/g, "");
}

/** As in "secret" for "client-secret", or "issuer-url" for "issuer". */
function isPartOf(typed: string, known: string): boolean {
  const isLong = Math.min(typed.length, known.length) > 4;
  return (
    isLong && (known.endsWith(typed) || ["url", "uri", "file"].some((end) => typed === known + end))
  );
}

/** How many letters are missing, extra, wrong or swapped. It stops counting at 3. */
function slipsBetween(a: string, b: string, limit = 3): number {
  if (a === b || limit === 0) return 0;
  if (a && b.startsWith(a.charAt(0))) return slipsBetween(a.slice(1), b.slice(1), limit);
  const swapped = a.charAt(1) + a.charAt(0) + a.slice(2);
  const repairs = [a.slice(1), b.charAt(0) + a, b.charAt(0) + a.slice(1), swapped];
  return 1 + Math.min(...repairs.map((repaired) => slipsBetween(repaired, b, limit - 1)));
}
