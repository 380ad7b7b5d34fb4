import { ClientCredentialsGrant } from "grantline";

const client = { tokenUrl: "https://id.example.com/token", clientId: "id", clientSecret: "secret" };

export default {
  async fetch() {
    const attempts = [{ proxy: "http://proxy.example.com" }, { tls: {} }].map((setting) =>
      new ClientCredentialsGrant({ ...client, ...setting }).authorize().catch(String),
    );
    return new Response((await Promise.all(attempts)).join("\n"));
  },
};
