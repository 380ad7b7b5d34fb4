import { readFileSync } from "node:fs";
import * as client from "openid-client";

const [url, directory] = process.argv.slice(2);
const { accessToken } = JSON.parse(readFileSync(`${directory}/peer.json`, "utf8"));
const config = new client.Configuration({ issuer: url }, "bench");
client.allowInsecureRequests(config);
const response = await client.fetchProtectedResource(
  config,
  accessToken,
  new URL(`${url}/data`),
  "GET",
);
if ((await response.json()).id !== 7) throw new Error("Wrong response");
