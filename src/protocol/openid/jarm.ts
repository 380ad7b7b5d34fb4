// JWT Secured Authorization Response Mode. This module loads jose: import it lazily.
import { decodeJwt } from "jose/jwt/decode";
import { clockToleranceOf } from "../../settings/settings.js";
import type { Client } from "../client-auth.js";
import { issuerMatches } from "../metadata/discovery.js";
import type { AuthorizationServer } from "../server.js";
import { refusal } from "./id-token.js";
import type { ServerSignatures } from "./server-signatures.js";

/** Checks that the server signed a redirect's `response`, for this client and not long ago. */
export async function verifyResponse(
  server: AuthorizationServer,
  signatures: ServerSignatures,
  client: Client,
  response: string | undefined,
): Promise<void> {
  const { idTokenAlgorithms, clockSkewMs = 0 } = server.settings;
  const clockToleranceMs = clockToleranceOf(server.settings);
  try {
    if (!response) throw new Error(`it is not signed, as "responseMode" demands`);
    await signatures.verify(response, client, idTokenAlgorithms);
    const { issuer = "" } = await server.metadata.describe("jwks");
    const { iss, aud, exp } = decodeJwt(response);
    if (typeof iss !== "string" || !issuerMatches(issuer, iss))
      throw new Error(`its "iss" is not ${issuer}`);
    if (![aud].flat().includes(client.id)) throw new Error("it is for another client");
    if (!(Number(exp) * 1000 > Date.now() + clockSkewMs - clockToleranceMs))
      throw new Error(`it has expired. If this machine's clock is wrong, set "clockSkewMs"`);
  } catch (error) {
    throw refusal("The redirect", error, response ?? "");
  }
}
