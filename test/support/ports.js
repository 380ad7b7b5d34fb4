import { once } from "node:events";
import { createServer } from "node:net";

/** Below the range that the system hands out, so that nobody takes one during a restart. */
export async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const probe = createServer().listen(port, "127.0.0.1");
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      ports.add(port);
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
  return [...ports];
}
