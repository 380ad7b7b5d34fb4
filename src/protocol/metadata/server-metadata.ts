import { OAuth2Error } from "../../errors.js";
import type { OAuth2Settings } from "../../settings/settings.js";
import { once } from "../../async/once.js";
import { isRecord } from "../../settings/rules.js";
import { isSafeReferral } from "../../text/url.js";
import { discover, type GetJson, type Metadata } from "./discovery.js";
import { METADATA_MEMBERS, type EndpointName } from "./endpoints.js";
import type { Http } from "../http/http.js";
import type { ProtectedResource } from "./protected-resource.js";
import { invalidResponse } from "../http/reply.js";

interface Discovered {
  /** The issuer as it was looked up. */
  readonly source: string;
  readonly metadata: Metadata;
}

/** Where the server's endpoints are and what it supports: by the settings, else by discovery. */
export class ServerMetadata {
  /** What the `protectedResource` setting leads to. */
  readonly protectedResource: () => Promise<ProtectedResource | undefined>;
  readonly #settings: OAuth2Settings;
  readonly #discover: () => Promise<Discovered | undefined>;

  constructor(settings: OAuth2Settings, http: Http, get: GetJson) {
    this.#settings = settings;
    this.protectedResource = once(async () => {
      if (!settings.protectedResource) return undefined;
      const { discoverResource } = await import("./protected-resource.js");
      return discoverResource(http, settings.protectedResource, settings);
    });
    this.#discover = once(async () => {
      const source = (await this.protectedResource())?.issuer ?? settings.issuer;
      if (!source) return undefined;
      return { source, metadata: await discover(source, settings.expectedIssuer ?? source, get) };
    });
  }

  /** What is known of the server. It is discovered only if one of `needed` was not set by hand. */
  async describe(...needed: EndpointName[]): Promise<Partial<Metadata>> {
    const isComplete = needed.every((name) => this.#byHand(name));
    const discovered = isComplete ? undefined : await this.#discover();
    return (
      discovered?.metadata ?? { issuer: this.#settings.expectedIssuer ?? this.#settings.issuer }
    );
  }

  /** An endpoint's URL. Throws `unsupported` if the server has none. */
  async endpoint(name: EndpointName): Promise<string> {
    const byHand = this.#byHand(name);
    if (byHand) return byHand;

    const member = METADATA_MEMBERS[name];
    const { source, metadata } = (await this.#discoverIfPublished()) ?? {};
    const aliases = this.#usesMtlsAt(name) ? metadata?.mtls_endpoint_aliases : undefined;
    const url: unknown = (isRecord(aliases) ? aliases[member] : undefined) ?? metadata?.[member];
    if (!source || !url) {
      const message = `The server has no known ${member}. If it has one, set "${name}Url".`;
      throw new OAuth2Error("unsupported", message);
    }
    if (isSafeReferral(source, url)) return url;
    throw invalidResponse(`The ${member} in the metadata of ${source} is not a public HTTPS URL.`);
  }

  /** With endpoints by hand, `issuer` may be there only to check `iss`, and have no metadata. */
  async #discoverIfPublished(): Promise<Discovered | undefined> {
    try {
      return await this.#discover();
    } catch (error) {
      const isAbsent = error instanceof OAuth2Error && error.status === 404;
      if (isAbsent && this.#settings.tokenUrl) return undefined;
      throw error;
    }
  }

  #byHand(name: EndpointName): string | undefined {
    return (
      this.#settings[`${name}Url`] ?? (name === "refresh" ? this.#settings.tokenUrl : undefined)
    );
  }

  /** Aliases are for the client's own calls, not for pages (RFC 8705 section 5). */
  #usesMtlsAt(name: EndpointName): boolean {
    const { tls, clientAuth } = this.#settings;
    const hasCertificate = Boolean(tls?.cert ?? clientAuth?.endsWith("tls_client_auth"));
    return hasCertificate && name !== "authorize" && name !== "endSession";
  }
}
