import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter } from "node:path";

/** Whether a browser that is opened here would be seen. */
export function canShowBrowser(): boolean {
  // Remote editors set BROWSER to a helper that opens the page on the person's own machine.
  return isSet("BROWSER") || hasScreen();
}

/**
 * Opens a page with the program in BROWSER, or else in the system's browser. Settles when the
 * launcher exits, which may be only when the browser does, and rejects if it failed.
 */
export async function openBrowser(url: string): Promise<void> {
  const launcher = await launch(url);
  if (launcher.exitCode === null && launcher.signalCode === null) await once(launcher, "exit");
  if (launcher.exitCode !== 0) throw new Error("The browser's launcher failed.");
}

async function launch(url: string): Promise<ChildProcess> {
  for (const command of process.env.BROWSER?.split(delimiter) ?? []) {
    try {
      const launcher = spawnBrowser(command, url);
      await once(launcher, "spawn");
      launcher.unref();
      return launcher;
    } catch {
      // There is no such program, so the next one has its turn.
    }
  }
  if (!hasScreen()) throw new Error("There is no display.");
  const { default: open } = await import("open");
  return open(url);
}

/** The command is a program's path, or words with `%s` for the URL. No shell gets to read the URL. */
function spawnBrowser(command: string, url: string): ChildProcess {
  const [program = "", ...words] = existsSync(command) ? [command] : wordsOf(command);
  const withUrl = (address: string): string[] =>
    words.some((word) => word.includes("%s"))
      ? words.map((word) => word.replaceAll("%s", () => address))
      : [...words, address];
  if (process.platform !== "win32" || !/\.(bat|cmd)$/i.test(program)) {
    return spawn(program, withUrl(url), { stdio: "ignore", detached: true });
  }
  // Only cmd.exe runs a batch file. What it takes from a variable, in quotes, stays text.
  const line = [program, ...withUrl("%SIGN_IN_URL%")].map((word) => `"${word}"`).join(" ");
  const env = { ...process.env, SIGN_IN_URL: url.replaceAll('"', "%22") };
  return spawn(line, { shell: true, env, stdio: "ignore", windowsHide: true });
}

/** Quotes may open anywhere in a word, as in `--profile-directory="Profile 1"`. */
function wordsOf(command: string): string[] {
  const words = command.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

/** Without one, xdg-open starts a text browser that nobody sees, and macOS one on a far screen. */
function hasScreen(): boolean {
  const isDesktop = ["darwin", "win32"].includes(process.platform);
  if (!isDesktop && isSet("DISPLAY", "WAYLAND_DISPLAY")) return true;
  if (isSet("SSH_CONNECTION", "SSH_TTY")) return false;
  return isDesktop || process.platform === "android" || isSet("WSL_DISTRO_NAME");
}

function isSet(...names: string[]): boolean {
  return names.some((name) => process.env[name]);
}
