import { CommandError } from "./failure.js";
import { say } from "./output.js";

const EXIT_BY_SIGNAL = {
  SIGHUP: 129,
  SIGINT: 130,
  SIGTERM: 143,
  ...(process.platform === "win32" && { SIGBREAK: 149 }),
};
const EXPLAIN_AFTER_MS = 500;

/**
 * Turns Ctrl-C and its kin into an abort, after which the process ends by itself. A second one
 * does not kill it either: npm and other wrappers pass on a signal that it has already been sent.
 */
export function trapInterrupts(): AbortSignal {
  const controller = new AbortController();
  for (const [name, exitCode] of Object.entries(EXIT_BY_SIGNAL)) {
    process.on(name, () => {
      if (controller.signal.aborted) return;
      controller.abort(new CommandError("cancelled", "Interrupted.", exitCode));
      setTimeout(() => {
        say("Finishing a call that is under way, so that no sign-in is lost...");
      }, EXPLAIN_AFTER_MS).unref();
    });
  }
  return controller.signal;
}

/** Ends the process once `work` is done, and the failure at hand has been reported. */
export async function exitAfter(work: Promise<unknown> | undefined): Promise<void> {
  await work;
  setImmediate(() => process.exit());
}
