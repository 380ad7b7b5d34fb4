import { once } from "node:events";
import { canShowBrowser } from "./display.js";
import { printable } from "../text/printable.js";
import type { PendingSignIn } from "./authorizer.js";

/** Opens the sign-in page, or else tells the person where it is. Never rejects. */
export async function openOrPrint(
  { url, signal }: PendingSignIn,
  open: (url: string) => unknown = openSystemBrowser,
): Promise<void> {
  try {
    await open(url);
  } catch {
    if (signal.aborted) return;
    const address = printable(url, Infinity);
    process.stderr.write(`Could not open a browser. To sign in, visit:\n\n  ${address}\n\n`);
  }
}

/** Settles when the launcher exits, which on Linux may be only when the browser does. */
async function openSystemBrowser(url: string): Promise<void> {
  if (!canShowBrowser()) throw new Error("There is no display.");
  const { default: open } = await import("open");
  const launcher = await open(url);
  if (launcher.exitCode === null && launcher.signalCode === null) await once(launcher, "exit");
  if (launcher.exitCode !== 0) throw new Error("The browser's launcher failed.");
}
