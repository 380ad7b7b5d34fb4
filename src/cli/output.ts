/** What a terminal may act on, or what reorders the text around it. Tabs and line feeds are safe. */
const UNSAFE = /[^\P{Cc}\t\n]|\p{Bidi_Control}/gu;
/** On Windows, Node 20 says EOF. */
const CLOSED_PIPE = ["EPIPE", "EOF"];

/** A closed pipe or terminal must not crash the process. `write` hears of it by its callback. */
export function ignoreStreamErrors(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
}

/** Writes to stdout, and waits until that is done. False if the reader has gone, as `head` does. */
export function write(chunk: string | Uint8Array): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(chunk, (error?: NodeJS.ErrnoException | null) => {
      if (error && !CLOSED_PIPE.includes(error.code ?? "")) reject(error);
      else resolve(!error);
    });
  });
}

/** Prints the result. */
export async function print(text: string): Promise<void> {
  await write(`${forTerminal(text)}\n`);
}

/** Tells the person something that is not the result. */
export function say(text: string): void {
  process.stderr.write(`${forTerminal(text)}\n`);
}

export function forTerminal(text: string): string {
  return text.replaceAll("\r", "").replace(UNSAFE, "\ufffd");
}

/** `JSON.stringify` leaves some of the unsafe characters as they are. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(
    UNSAFE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
