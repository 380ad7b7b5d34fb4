import { setTimeout as sleep } from "node:timers/promises";
import { WorkerProcess } from "../test/processes/support/worker-process.js";

const PAUSE_BETWEEN_REQUESTS_MS = 25;

/** Workers that send requests without end, ask nobody to sign in, and are replaced when killed. */
export class Fleet {
  succeeded = 0;
  /** The number of failed requests, by error code. */
  failed = {};
  /** What went wrong in workers that ended by themselves. */
  crashes = [];
  #workers = new Map();
  #signalled = new Map();
  #slots = [];
  #isRunning = true;
  #script;
  #settings;
  #referee;

  constructor(script, settings, referee) {
    this.#script = script;
    this.#settings = { ...settings, interactive: false };
    this.#referee = referee;
  }

  get pids() {
    return [...this.#workers.keys()];
  }

  start(size) {
    this.#slots = Array.from({ length: size }, (_, index) =>
      // Every other worker is as a bundled copy is, with no kernel lock.
      this.#keepOneRunning(index % 2 ? ["--no-addons"] : []),
    );
  }

  async kill(pid) {
    this.#referee.killed(pid);
    await this.#workers.get(pid)?.kill();
  }

  /** Unlike a kill, a signal is no excuse for losing the sign-in. */
  signal(pid, name) {
    this.#signalled.set(pid, name);
    void this.#workers.get(pid)?.kill(name);
  }

  async pause(pid, ms) {
    const worker = this.#workers.get(pid);
    worker?.pause();
    await sleep(ms);
    worker?.resume();
  }

  /** Resolves, once every worker has made one more request, with the codes of the failures. */
  async tryAll() {
    const requests = [...this.#workers.values()].map((worker) => worker.call("request"));
    return (await Promise.allSettled(requests)).flatMap(({ reason }) => reason?.code ?? []);
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all([...this.#workers.values()].map((worker) => worker.kill()));
    await Promise.all(this.#slots);
  }

  async #keepOneRunning(flags) {
    while (this.#isRunning) {
      const worker = new WorkerProcess(this.#script, flags);
      this.#workers.set(worker.pid, worker);
      worker.on("saved", ({ refreshToken }) => this.#referee.saved(refreshToken));
      await worker.call("open", this.#settings).then(
        () => this.#sendRequests(worker),
        () => worker.kill(),
      );
      const { signal, stderr } = await worker.ended;
      this.#workers.delete(worker.pid);
      if (signal !== "SIGKILL" && signal !== this.#signalled.get(worker.pid))
        this.crashes.push(stderr);
    }
  }

  async #sendRequests(worker) {
    for (;;) {
      try {
        await worker.call("request");
        this.succeeded++;
      } catch ({ code }) {
        if (code === "worker_ended") return;
        this.failed[code] = (this.failed[code] ?? 0) + 1;
      }
      await sleep(PAUSE_BETWEEN_REQUESTS_MS);
    }
  }
}
