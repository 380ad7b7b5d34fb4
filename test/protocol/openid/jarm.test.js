import { expect, it } from "vitest";
import { failureOf } from "../../support/helpers.js";
import { ISSUER, newKey, providerDouble, signed } from "../../support/provider-double.js";

const OTHER = await newKey();
const response = async (answer, claims, key) => ({
  response: await signed({ ...answer, iss: ISSUER, aud: "app", ...claims }, key),
});

it.each([
  ["is not signed", (answer) => answer, /not signed/],
  ["is signed by another key", (answer) => response(answer, {}, OTHER), /signature/],
  ["is for another client", (answer) => response(answer, { aud: "other" }), /another client/],
  ["is from another issuer", (answer) => response(answer, { iss: "https://b.example" }), /issuer/],
  ["names no issuer", (answer) => response(answer, { iss: undefined }), /"iss"/],
  ["has expired", (answer) => response(answer, { exp: 1 }), /expired/],
  ["has no expiry", (answer) => response(answer, { exp: undefined }), /expired/],
])("the code is not sent if the answer %s", async (_name, answer, message) => {
  const server = providerDouble({ answer });
  const error = await failureOf(server.client({ responseMode: "jwt" }).authorize());
  expect(error).toMatchObject({
    code: "invalid_response",
    message: expect.stringMatching(message),
  });
  expect(server.callsTo("/token")).toEqual([]);
});

it("nothing beside a signed answer is believed", async () => {
  const answer = async (usual) => ({ ...(await response(usual)), code: "planted", realmId: "1" });
  const server = providerDouble({ answer });
  expect((await server.client({ responseMode: "jwt" }).authorize()).redirectExtra).toBeUndefined();
  expect(server.callsTo("/token")[0].body.code).toBe("the-code");
});
