// Sends uploads through the manual's recipes, which checks/libraries.js has put beside this file.
import PackageFormData from "form-data";
import { ClientCredentialsGrant, DataLoader } from "grantline";

const [library, baseUrl] = process.argv.slice(2);
const oauth2 = new ClientCredentialsGrant({
  tokenUrl: `${baseUrl}/token`,
  clientId: "id",
  clientSecret: "secret",
});
globalThis.api = new DataLoader(oauth2, { baseUrl });
const { default: client } = await import(`./${library}-recipe.js`);

const form = new FormData();
form.append("file", new Blob(["content"]), "a.txt");

if (library === "ky") {
  await client.post("form", { body: form });
  await client.post("json", { json: { file: "content" } });
  await client.put("reset", { json: { file: "content" } });
} else {
  const packageForm = new PackageFormData();
  packageForm.append("file", Buffer.from("content"), "a.txt");
  await client.post("form", form);
  await client.post("json", { file: "content" });
  await client.post("package-form", packageForm);
  await client.postForm("post-form", { file: new Blob(["content"]) });
}
