// Calls the API once for each connected customer. Run it on a schedule, on any machine.
import { DataLoader } from "grantline";
import { oauth2, pool } from "./shared.js";

const customers = await oauth2.listAccounts();
await Promise.all(customers.map(({ name }) => report(name))).finally(() => pool.end());
console.log(`Customers: ${customers.length}`);

async function report(customerId) {
  // Nobody is here to sign in, so a connection that has ended fails with `login_required`.
  const api = new DataLoader(oauth2.forAccount(customerId), {
    baseUrl: process.env.API_URL,
    interactive: false,
  });
  let text;
  try {
    text = (await api.json("/greeting")).text;
  } catch (error) {
    // One customer's failure must not stop the others.
    if (error.code !== "login_required") return console.error(`${error.code}: ${error.message}`);
    text = "The provider has ended the connection. Connect again.";
  }
  await pool.query(
    `INSERT INTO reports VALUES ($1, $2, now())
     ON CONFLICT (customer) DO UPDATE SET text = $2, made_at = now()`,
    [customerId, text],
  );
}
