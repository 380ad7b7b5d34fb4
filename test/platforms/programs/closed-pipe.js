// Runs the command as `grantline … | head` would, and exits as it does.
import { spawn } from "node:child_process";

const command = spawn(process.execPath, process.argv.slice(2), {
  stdio: ["ignore", "pipe", "inherit"],
});
command.stdout.once("data", () => command.stdout.destroy());
command.on("exit", (code) => (process.exitCode = code ?? 1));
