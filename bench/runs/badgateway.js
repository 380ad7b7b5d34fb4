import { readFileSync } from "node:fs";
import { OAuth2Client, OAuth2Fetch } from "@badgateway/oauth2-client";

const [url, directory] = process.argv.slice(2);
const wrapper = new OAuth2Fetch({
  client: new OAuth2Client({ server: url, clientId: "bench" }),
  getNewToken: () => null,
  getStoredToken: () => JSON.parse(readFileSync(`${directory}/peer.json`, "utf8")),
  scheduleRefresh: false,
});
if ((await (await wrapper.fetch(`${url}/data`)).json()).id !== 7) throw new Error("Wrong response");
