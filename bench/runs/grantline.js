import { CodeGrant, DataLoader, FileStorage } from "grantline";

const [url, directory] = process.argv.slice(2);
const oauth2 = new CodeGrant({
  issuer: url,
  clientId: "bench",
  storage: new FileStorage({ directory }),
});
const response = await new DataLoader(oauth2, { baseUrl: url, interactive: false }).fetch("/data");
if ((await response.json()).id !== 7) throw new Error("Wrong response");
