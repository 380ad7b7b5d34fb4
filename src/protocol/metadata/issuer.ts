import { trimPasted } from "../../text/printable.js";

export const WELL_KNOWN = /\/\.well-known\/(openid-configuration|oauth-authorization-server)(\/$)?/;

/** The issuer that a pasted value means: it may be padded, or be the address of the metadata. */
export function issuerFrom(pasted: string): string {
  return trimPasted(pasted).replace(WELL_KNOWN, "");
}
