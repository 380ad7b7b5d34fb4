import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadSettings } from "grantline";
import { expect, it } from "vitest";
import { failureOf, temporaryDirectory } from "../../support/helpers.js";

it.each([
  ["oauth.yml", "- s3cret", "a YAML file"],
  ["oauth.json", "# Mine\nclientSecret: s3cret", "a YAML file"],
  ["oauth", '[oauth]\nclientSecret = "s3cret"', "a TOML file"],
  ["oauth", 'clientSecret = "s3cret"', "a TOML file"],
  ["oauth", "export CLIENT_SECRET=s3cret", "a .env file"],
  [".env.local", "client_secret=s3cret", "a .env file"],
  ["oauth", '<?xml version="1.0"?>\n<plist><string>s3cret</string></plist>', "a plist file"],
  ["oauth", "bplist00\0s3cret", "a plist file"],
  ["oauth.yml", '{ "clientSecret" "s3cret" }', "line 1: expected a colon"],
])("%s with %j is named as %s", async (name, text, message) => {
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, text);
  const error = await failureOf(loadSettings(path));
  expect(error.message).toContain(message);
  expect(error.message).not.toContain("s3cret");
});
