// A CLI that refreshes once and ends.
import { CodeGrant, FileStorage } from "grantline";

const { settings, directory, handles, signalExit, fault } = JSON.parse(process.argv[2]);

if (handles) process.once(handles, () => console.log("handled"));
if (signalExit) (await import("signal-exit")).onExit(() => {});
// Two turns of the event loop, since a signal is handled last in the turn that it arrives in.
process.on("message", () => setImmediate(() => setImmediate(() => process.send("pong"))));

const storage = new FileStorage({ directory });
const set = storage.set.bind(storage);
const faults = {
  "the first write fails": () => Promise.reject(new Error("EIO")),
  "the signal comes in a write that takes no turn of the event loop"() {
    storage.get = async () => undefined;
    process.kill(process.pid, "SIGTERM");
  },
};
if (fault) {
  storage.set = async () => {
    storage.set = set;
    await faults[fault]();
  };
  storage.lock = (_key, task) => task();
}

await new CodeGrant({ ...settings, storage, logger: { debug() {}, warn() {} } }).getAccessToken();
console.log("done");
process.disconnect();
