import { OAuth2Error } from "../../errors.js";
import { networkError } from "../../protocol/http/network-error.js";
import { displayUrl } from "../../text/url.js";
import { withBody } from "./response.js";

const STRONGEST_FIRST = ["sha512", "sha384", "sha256"];

/** Subresource Integrity, for the final response: `fetch` would also check a 302's or a 401's body. */
export async function checkIntegrity(
  response: Response,
  integrity: string,
  url: string,
): Promise<Response> {
  const hashes = [...integrity.matchAll(/(?<!\S)(sha\d+)-([^\s?=]*)/gi)].map(
    ([, name = "", digest = ""]) => ({ name: name.toLowerCase(), digest }),
  );
  const algorithm = STRONGEST_FIRST.find((known) => hashes.some(({ name }) => name === known));
  if (!algorithm) return response;

  const bytes = await response.arrayBuffer().catch((cause: unknown) => {
    throw networkError(url, cause);
  });
  const hash = process.getBuiltinModule("node:crypto").createHash(algorithm);
  const actual = hash.update(new Uint8Array(bytes)).digest();
  const matches = hashes.some(
    ({ name, digest }) => name === algorithm && actual.equals(Buffer.from(digest, "base64")),
  );
  if (matches) return response.body ? withBody(response, bytes) : response;
  throw new OAuth2Error(
    "network_error",
    `${displayUrl(url)} answered ${response.status} with a body that does not match "integrity".`,
  );
}
