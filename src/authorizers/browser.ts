import { printable } from "../text/printable.js";
import type { PendingSignIn } from "./authorizer.js";
import { openBrowser } from "./display.js";

/** A launcher can succeed, or hang, with nothing on the screen. So the address follows anyway. */
const PRINT_AFTER_MS = 3000;

/** Opens the sign-in page, and sees that the person learns where it is. Never rejects. */
export async function openOrPrint(
  { url, signal }: PendingSignIn,
  open?: (url: string) => unknown,
): Promise<void> {
  let isPrinted = false;
  const print = (lead: string): void => {
    if (isPrinted || signal.aborted) return;
    isPrinted = true;
    process.stderr.write(`${lead}, visit:\n\n  ${printable(url, Infinity)}\n\n`);
  };
  if (!open) setTimeout(print, PRINT_AFTER_MS, "If no browser has opened to sign in").unref();
  try {
    await (open ?? openBrowser)(url);
  } catch {
    print("Could not open a browser. To sign in");
  }
}
