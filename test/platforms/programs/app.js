// A user's program. It prints "ready", makes one request, and prints the outcome as JSON.
import { ClientCredentialsGrant, CodeGrant, DataLoader } from "grantline";
import { interceptor } from "grantline/undici";

async function main({ settings, url, init, interactive = false, isService, withUndici }) {
  const oauth2 = isService ? new ClientCredentialsGrant(settings) : new CodeGrant(settings);
  const loader = new DataLoader(oauth2, { baseUrl: url, interactive });
  console.log("ready");
  if (!withUndici) return loader.json("", init);
  return { interceptor: typeof interceptor(loader) };
}

main(JSON.parse(process.env.TASK))
  .catch(({ code, message }) => ({ code, message }))
  .then((outcome) => console.log(JSON.stringify(outcome)));
