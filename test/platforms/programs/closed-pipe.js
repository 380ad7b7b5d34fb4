// Runs the command as `grantline … | head` would, and exits as it does.
import { spawn } from "node:child_process";

const command = spawn(process.execPath, process.argv.slice(2), {
  stdio: ["ignore", "pipe", "inherit"],
});
// Windows says EOF, and not EPIPE, only to a write that is waiting for room in the pipe.
command.stdout.once("readable", () => setTimeout(() => command.stdout.destroy(), 1000));
command.on("exit", (code) => (process.exitCode = code ?? 1));
