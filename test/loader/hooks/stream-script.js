// Streams 96 MiB up and down, and prints the most buffer memory that survived a collection.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { ClientCredentialsGrant, DataLoader } from "grantline";
import { listen } from "../../support/http.js";

const MIB = 2 ** 20;
const report = { uploaded: 0, downloaded: 0, heldMiB: 0 };

async function* chunks() {
  for (let n = 1; n <= 96; n++) {
    yield Buffer.alloc(MIB);
    if (n % 48 > 0) continue;
    // Buffers are freed after the collection that finds them, and before the next.
    globalThis.gc();
    globalThis.gc();
    report.heldMiB = Math.max(report.heldMiB, process.memoryUsage().arrayBuffers / MIB);
  }
}

const { url, close } = await listen(
  createServer(async (request, response) => {
    for await (const chunk of request) report.uploaded += chunk.length;
    Readable.from(chunks(), { objectMode: false }).pipe(response);
  }),
);
const oauth2 = new ClientCredentialsGrant({
  tokenUrl: url,
  clientId: "id",
  clientSecret: "secret",
});
await oauth2.setTokens({ accessToken: "token" });
const response = await new DataLoader(oauth2, { baseUrl: url }).fetch("/", {
  method: "PUT",
  body: chunks,
  onDownloadProgress: ({ loaded }) => (report.downloaded = loaded),
});
await response.body.pipeTo(new WritableStream());
await close();
console.log(JSON.stringify(report));
