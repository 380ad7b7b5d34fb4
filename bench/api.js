// The API and the token endpoint, in a process of their own so that their work is not measured.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";

const DATA = JSON.stringify({ id: 7, name: "Example", tags: ["one", "two"], active: true });
const MEBIBYTE = Buffer.alloc(2 ** 20);
const counts = { tokens: 0, sockets: 0, peakSockets: 0 };

/** Shaped like a JWT, because one of the peers reads its expiry from it. */
function newToken(lifetime) {
  const claims = { exp: Date.now() / 1000 + lifetime, jti: ++counts.tokens };
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");
  return `${encode({ alg: "HS256" })}.${encode(claims)}.${"s".repeat(43)}`;
}

function sendJson(response, text) {
  response.writeHead(200, { "content-type": "application/json", "content-length": text.length });
  response.end(text);
}

const routes = {
  async "/token"(query, response) {
    const lifetime = Number(query.get("lifetime") ?? 3600);
    await sleep(50);
    const reply = {
      access_token: newToken(lifetime),
      token_type: query.get("type") ?? "Bearer",
      expires_in: lifetime,
    };
    sendJson(response, JSON.stringify(reply));
  },
  "/download"(query, response) {
    const chunks = Array(Number(query.get("mebibytes"))).fill(MEBIBYTE);
    response.writeHead(200, { "content-length": chunks.length * MEBIBYTE.length });
    Readable.from(chunks).pipe(response);
  },
  "/counts": (_, response) => sendJson(response, JSON.stringify(counts)),
};

const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
  if (request.url === "/data") {
    // A contender that sent no token would look fast.
    const { authorization = "", dpop } = request.headers;
    if (authorization.startsWith(dpop ? "DPoP ey" : "Bearer ey")) sendJson(response, DATA);
    else response.writeHead(400).end();
  } else {
    const { pathname, searchParams } = new URL(request.url, "http://localhost");
    routes[pathname](searchParams, response);
  }
});
server.on("connection", (socket) => {
  counts.peakSockets = Math.max(counts.peakSockets, ++counts.sockets);
  socket.on("close", () => counts.sockets--);
});
server.listen(0, "127.0.0.1", () => process.send(`http://127.0.0.1:${server.address().port}`));
process.on("disconnect", () => process.exit());
