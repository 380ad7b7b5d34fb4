import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { text } from "node:stream/consumers";
import { bundleScript } from "../../support/bundle.js";

export const bundleWorker = (replacements) =>
  bundleScript(new URL("worker.js", import.meta.url), replacements);

/** A running worker.js. Emits its `page`, `locking`, `saved` and `failed` events. */
export class WorkerProcess extends EventEmitter {
  #child;
  #calls = new Map();
  #lastId = 0;

  constructor(script, flags = []) {
    super();
    // Optimising the HTTP parser of `fetch` would take a third of a short life's CPU time.
    this.#child = spawn(process.execPath, ["--liftoff-only", ...flags, script.path], {
      env: { PATH: process.env.PATH },
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    this.pid = this.#child.pid;
    this.#child.on("message", (message) => this.#receive(message));

    /** How the process ended, and all that it complained of. */
    this.ended = Promise.all([once(this.#child, "exit"), text(this.#child.stderr)]).then(
      ([[code, signal], stderr]) => {
        for (const id of this.#calls.keys()) this.#receive({ id, error: endedError(stderr) });
        return { code, signal, stderr };
      },
    );
  }

  call(command, ...args) {
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#calls.set(id, { resolve, reject });
      this.#child.send({ id, command, args }, (failure) => {
        if (failure) this.#receive({ id, error: endedError(failure.message) });
      });
    });
  }

  pause() {
    this.#child.kill("SIGSTOP");
  }

  resume() {
    this.#child.kill("SIGCONT");
  }

  kill(signal = "SIGKILL") {
    this.#child.kill(signal);
    return this.ended;
  }

  /** Closes the channel, so that only the client could keep the process alive. */
  letGo() {
    this.#child.disconnect();
    return this.ended;
  }

  #receive({ event, detail, id, result, error }) {
    if (event) return void this.emit(event, detail);
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    if (error) call?.reject(Object.assign(new Error(), error));
    else call?.resolve(result);
  }
}

function endedError(reason) {
  return { code: "worker_ended", message: `The worker ended. ${reason}` };
}
