// Queues more requests than the process may open files, and prints how they ended.
import { ClientCredentialsGrant, DataLoader } from "grantline";

const [baseUrl] = process.argv.slice(2);
const tokenUrl = `${baseUrl}/token`;
const oauth2 = new ClientCredentialsGrant({ tokenUrl, clientId: "id", clientSecret: "secret" });
const loader = new DataLoader(oauth2, { baseUrl });

const endings = {};
await Promise.all(
  Array.from({ length: 700 }, async () => {
    const ending = await loader.fetch("/").then(
      (response) => response.text().then(() => response.status),
      (error) => error.message,
    );
    endings[ending] = (endings[ending] ?? 0) + 1;
  }),
);
console.log(JSON.stringify(endings));
