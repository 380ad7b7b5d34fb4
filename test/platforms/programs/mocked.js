// A user's test, behind a proxy: prints the token that a client got, with nock or msw in place.
import { ClientCredentialsGrant } from "grantline";

const [library, origin, proxy] = process.argv.slice(2);
const reply = { access_token: "mocked", token_type: "Bearer" };

if (library === "nock") {
  const { default: nock } = await import("nock");
  nock(origin).post("/token").reply(200, reply);
} else {
  const [{ http }, { setupServer }] = [await import("msw"), await import("msw/node")];
  setupServer(http.post(`${origin}/token`, () => Response.json(reply))).listen();
}
const oauth2 = new ClientCredentialsGrant({
  tokenUrl: `${origin}/token`,
  clientId: "id",
  clientSecret: "secret",
  proxy: proxy === "false" ? false : undefined,
});
console.log(await oauth2.getAccessToken().catch(({ code }) => code));
process.exit();
