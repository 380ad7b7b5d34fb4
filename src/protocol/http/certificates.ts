import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import tls from "node:tls";
import { OAuth2Error } from "../../errors.js";
import type { TlsSettings } from "../../settings/settings.js";
import { decodePem } from "../keys.js";
import { safeCopy } from "./network-error.js";

/** The `tls` setting as text, in one form however it was given. */
export interface Pem {
  readonly ca: string[];
  readonly cert: string | undefined;
  readonly key: string | undefined;
  readonly passphrase: string | undefined;
}

export function pemOf({ ca, cert, key, passphrase }: TlsSettings): Pem {
  return {
    ca: [ca ?? []].flat().map(decodePem),
    cert: cert && decodePem(cert),
    key: key && decodePem(key),
    passphrase,
  };
}

/** Checks the certificates, and passes them to `use` with the key decrypted. A failure names `tls`. */
export function withCertificates<T>(
  { ca, cert, key, passphrase }: Pem,
  use: (checked: Omit<Pem, "passphrase">) => T,
): T {
  try {
    // OpenSSL would pass over an unreadable authority without a word.
    for (const pem of ca) new X509Certificate(pem);
    if (!cert || !key) return use({ ca, cert, key });
    // An empty passphrase, or OpenSSL would ask for one at the terminal.
    const privateKey = createPrivateKey({ key, passphrase: passphrase ?? "" });
    if (!new X509Certificate(cert).checkPrivateKey(privateKey)) {
      throw new Error(`"key" is not the key of "cert"`);
    }
    return use({ ca, cert, key: String(privateKey.export({ format: "pem", type: "pkcs8" })) });
  } catch (error) {
    const cause = safeCopy(error, [passphrase ?? ""]);
    const message = `The "tls" setting cannot be used (${cause?.message ?? "unreadable"}). It takes PEM.`;
    throw new OAuth2Error("invalid_settings", message, { cause });
  }
}

/** In Node and Bun, `ca` replaces what is trusted by default, so that has to be listed again. */
export function besideDefaults(ca: readonly string[]): string[] | undefined {
  return ca.length > 0 ? [...defaultAuthorities(), ...ca] : undefined;
}

function defaultAuthorities(): readonly string[] {
  const { getCACertificates } = tls as { getCACertificates?: () => string[] };
  if (getCACertificates) return getCACertificates();
  try {
    return [...tls.rootCertificates, readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? "", "utf8")];
  } catch {
    return tls.rootCertificates;
  }
}
