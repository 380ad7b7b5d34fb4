import { CibaGrant } from "grantline";
import { describe, expect, it } from "vitest";
import { failureOf } from "../support/helpers.js";
import { failing, KEY, providerDouble } from "../support/provider-double.js";

describe("a request object", () => {
  const jar = { jar: true, privateKey: KEY.privateKey };

  it("that is pushed holds all of the request", async () => {
    const server = providerDouble();
    const parameters = { par: { acr_values: "mfa" } };
    await server.client({ ...jar, par: true, scope: "openid", parameters }).authorize();
    expect(Object.keys(server.callsTo("/par")[0].body).sort()).toEqual([
      "client_assertion",
      "client_assertion_type",
      "client_id",
      "request",
    ]);
    expect(server.asked).toMatchObject({
      acr_values: "mfa",
      scope: "openid",
      response_type: "code",
    });
  });

  it.each([
    [undefined, 600],
    [1_800_000, 1800],
    [Infinity, 86_400],
  ])(
    "that the browser carries, with a limit of %s ms, lasts %i s",
    async (signInTimeoutMs, seconds) => {
      const server = providerDouble();
      await server.client({ ...jar, signInTimeoutMs }).authorize();
      expect(server.asked.exp - server.asked.iat).toBe(seconds);
    },
  );
});

it("a server that lists PKCE methods without S256 is refused, unless PKCE is off", async () => {
  const server = providerDouble({ metadata: { code_challenge_methods_supported: ["plain"] } });
  const error = await failureOf(server.client().authorize());
  expect(error).toMatchObject({
    code: "unsupported",
    message: expect.stringMatching(/plain.*S256.*"pkce"/),
  });
  expect(server.page).toBeUndefined();
  await server.client({ pkce: false }).authorize();
});

it("a backchannel request that may have arrived is not sent again", async () => {
  const server = providerDouble({ routes: { "/backchannel": () => failing({}, 504) } });
  await failureOf(server.client({ loginHint: "ada" }, CibaGrant).authorize());
  expect(server.callsTo("/backchannel")).toHaveLength(1);
});
