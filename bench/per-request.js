import { contenders } from "./contenders.js";
import { forkScript, nextMessage, table, withApi } from "./support.js";

/** A process's luck with the compiler and the heap lasts for its life, so there are several. */
const RUNS = 8;
/** Student's t for 95%, with one degree of freedom fewer than the runs. */
const T_95 = 2.365;
/** Many short turns, since a machine's speed drifts from one second to the next. */
const TURNS = 30;
const REQUESTS = {
  dpop: { warmUp: 2000, turn: 100 },
  fetch: { warmUp: 4000, turn: 200 },
  undici: { warmUp: 8000, turn: 500 },
};

const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

/** Each contender's CPU per request. They take turns, so that all see the same machine. */
async function run(url, transport, flags) {
  const { warmUp, turn } = REQUESTS[transport];
  const clients = [];
  const send = (client, count) => (client.process.send(count), nextMessage(client.process));
  try {
    for (const index of contenders[transport].keys()) {
      const client = { process: forkScript("clients/requests.js", [url, transport, index], flags) };
      clients.push(client);
      await nextMessage(client.process);
      client.start = await send(client, warmUp);
    }
    for (let round = 0; round < TURNS; round++) {
      const order = clients.map((client) => ({ client, key: Math.random() }));
      for (const { client } of order.sort((a, b) => a.key - b.key)) {
        client.end = await send(client, turn);
      }
    }
    return clients.map(({ start, end }) => (end - start) / (TURNS * turn));
  } finally {
    for (const client of clients) client.process.kill();
  }
}

/** The ratio of the totals, and its 95% interval from how the runs scatter about it. */
function compare(times, baseline) {
  const ratio = mean(times) / mean(baseline);
  const squares = times.map((time, i) => (time - ratio * baseline[i]) ** 2);
  const margin = (T_95 * Math.sqrt(mean(squares) / (RUNS - 1))) / mean(baseline);
  return { ratio, low: ratio - margin, high: ratio + margin };
}

function verdict({ low, high }, target) {
  if (high <= target) return "met";
  return low > target ? "missed" : "within the noise";
}

/** `flags` are for V8 in each client, in place of those that steady its heap. */
export async function perRequest(transport, flags) {
  const runs = [];
  while (runs.length < RUNS) runs.push(await withApi((url) => run(url, transport, flags)));
  let baseline;
  const rows = contenders[transport].map(({ name, isBaseline, target }, index) => {
    const times = runs.map((micros) => micros[index]);
    const micros = mean(times).toFixed(0);
    if (isBaseline) baseline = times;
    if (isBaseline) return [name, micros, "baseline", "", ""];
    const result = compare(times, baseline);
    const interval = `${result.low.toFixed(2)}–${result.high.toFixed(2)}`;
    return [name, micros, result.ratio.toFixed(2), interval, target ? verdict(result, target) : ""];
  });
  return table(["Client", "CPU per request, µs", "Ratio", "95% interval", "Target"], ...rows);
}
