import { createServer } from "node:http";
import { connect } from "node:net";
import { listen } from "./http.js";

/** A CONNECT proxy to this machine's ports. `carried` tells a connection that came through it. */
export async function startProxy() {
  const [tunnels, sockets] = [[], []];
  const server = createServer((_request, response) => response.writeHead(502).end());
  server.on("connect", ({ url, headers }, client) => {
    tunnels.push({ url, authorization: headers["proxy-authorization"] });
    const upstream = connect(url.split(":")[1], "127.0.0.1", () => {
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(upstream).pipe(client);
    });
    for (const socket of [client, upstream]) sockets.push(socket.on("error", () => {}));
  });
  const { url, close } = await listen(server);
  return {
    url,
    tunnels,
    carried: ({ remotePort }) => sockets.some(({ localPort }) => localPort === remotePort),
    close: () => (sockets.forEach((socket) => socket.destroy()), close()),
  };
}
