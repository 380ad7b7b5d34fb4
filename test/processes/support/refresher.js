// A CLI that refreshes once and ends.
import { CodeGrant, FileStorage } from "grantline";

const { settings, directory, handles, signalExit } = JSON.parse(process.argv[2]);

if (handles) process.once(handles, () => console.log("handled"));
if (signalExit) (await import("signal-exit")).onExit(() => {});
// Two turns of the event loop, since a signal is handled last in the turn that it arrives in.
process.on("message", () => setImmediate(() => setImmediate(() => process.send("pong"))));

await new CodeGrant({ ...settings, storage: new FileStorage({ directory }) }).getAccessToken();
console.log("done");
process.disconnect();
