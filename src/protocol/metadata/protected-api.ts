import { OAuth2Error } from "../../errors.js";
import type { OAuth2Settings } from "../../settings/settings.js";
import { parseUrl } from "../../text/url.js";
import { parseChallenges } from "../challenge.js";
import { withRetries, type Http } from "../http/http.js";
import { firstText } from "../http/members.js";
import { issuerFrom } from "./issuer.js";
import type { ResourceMetadata } from "./protected-resource.js";

/** What an API's challenge says of how to get a token (RFC 9728 section 5.1). Sessions store it. */
export interface ApiChallenge {
  readonly metadataUrl?: string;
  readonly scope?: string;
}

export interface ProtectedResource extends ResourceMetadata {
  /** Aborted once the API names another server, before any request can go there. */
  readonly untilMoved: AbortSignal;
}

/** What a session remembers of the API that it is for. */
export interface RememberedApi {
  readonly issuer?: string;
  readonly challenge?: ApiChallenge;
}

export function movedError(code: string): OAuth2Error {
  return new OAuth2Error(code, "The API has moved to another authorization server.");
}

/** What is known of the API that `protectedResource` names. All accounts of a client share it. */
export class ProtectedApi {
  /** Absent until the API has asked for a token. */
  challenge: ApiChallenge | undefined;
  readonly #url: string;
  readonly #origin: string;
  readonly #settings: OAuth2Settings;
  readonly #http: Http;
  #known: ProtectedResource | undefined;
  #reading: Promise<ProtectedResource> | undefined;
  #isStale = false;
  #untilMoved = new AbortController();
  /** The server that the settings, a session or the metadata last named. */
  #namedIssuer: string | undefined;

  constructor(url: string, settings: OAuth2Settings, http: Http) {
    this.#url = url;
    this.#origin = new URL(url).origin;
    this.#namedIssuer = settings.issuer && issuerFrom(settings.issuer);
    this.#settings = { ...settings, issuer: this.#namedIssuer };
    this.#http = http;
  }

  /** The metadata as it was last read. */
  known(): Promise<ProtectedResource> {
    return this.#known ? Promise.resolve(this.#known) : this.latest();
  }

  /** The metadata, read again if it is in doubt. A grant or a refresh starts with this. */
  async latest(): Promise<ProtectedResource> {
    // A reading that is under way may have started before the doubt arose.
    if (this.#reading && this.#isStale) await this.#reading.catch(() => undefined);
    if (this.#known && !this.#isStale && !this.#reading) return this.#known;
    return (this.#reading ??= this.#read().finally(() => (this.#reading = undefined)));
  }

  /** The metadata, if it still names the server that issued a session. No other may see that. */
  async serving({ issuer, challenge }: RememberedApi): Promise<ProtectedResource | undefined> {
    this.recall({ issuer, challenge });
    // Another process may have followed the API to its new server.
    if (issuer !== undefined && this.#known && this.#known.issuer !== issuer) {
      this.#namedIssuer = issuer;
      this.doubt();
    }
    const resource = await this.latest();
    return (issuer ?? resource.issuer) === resource.issuer ? resource : undefined;
  }

  /** Takes up what an earlier process learnt, except where this one has heard from the API itself. */
  recall({ issuer, challenge }: RememberedApi = {}): void {
    this.#namedIssuer ??= issuer;
    if (!challenge) return;
    this.#learn({
      metadataUrl: firstText(this.challenge?.metadataUrl, challenge.metadataUrl),
      scope: firstText(this.challenge?.scope, challenge.scope),
    });
  }

  /** Notes that a request was turned away. Only the API's own origin speaks for it. */
  noteChallenge(url: string, header: string | null): void {
    const challenges = parseUrl(url)?.origin === this.#origin ? parseChallenges(header) : [];
    const parameter = (name: string): string | undefined =>
      firstText(...challenges.map(({ parameters }) => parameters[name]));
    this.#learn({
      metadataUrl: parameter("resource_metadata") ?? this.challenge?.metadataUrl,
      scope: parameter("scope") ?? this.challenge?.scope,
    });
  }

  /** Has the metadata read again before the next grant or refresh. */
  doubt(): void {
    this.#isStale = true;
  }

  /** For a request that can be sent only once: an API that has metadata is taken to want a token. */
  async anticipateChallenge(): Promise<void> {
    if (!(await this.known()).isAssumed) this.challenge ??= {};
  }

  #learn(challenge: ApiChallenge): void {
    if (challenge.metadataUrl !== this.challenge?.metadataUrl) this.doubt();
    this.challenge = challenge;
  }

  async #read(): Promise<ProtectedResource> {
    const outage = this.challenge ? undefined : await this.#askForChallenge();
    this.#isStale = false;
    let found: ResourceMetadata;
    try {
      // Metadata that has gone missing for a moment must not pass for a move, which ends sign-ins.
      const mayAssume = (this.#namedIssuer ?? this.#origin) === this.#origin;
      const search = { api: this.#url, metadataUrl: this.challenge?.metadataUrl, mayAssume };
      const { discoverResource } = await import("./protected-resource.js");
      found = await discoverResource(this.#http, search, this.#settings);
      if (found.isAssumed && outage) throw outage;
    } catch (error) {
      this.doubt();
      // What was read before still serves, unless a session has shown it to be out of date.
      if (this.#known?.issuer === (this.#namedIssuer ?? this.#origin)) return this.#known;
      throw error;
    }
    if (this.#known && this.#known.issuer !== found.issuer) {
      this.#untilMoved.abort(movedError("invalid_response"));
      this.#untilMoved = new AbortController();
    }
    if (!found.isAssumed) this.#namedIssuer = found.issuer;
    return (this.#known = { ...found, untilMoved: this.#untilMoved.signal });
  }

  /** With no request to learn from, a GET is all that may be sent. Returns its failure, if any. */
  async #askForChallenge(): Promise<OAuth2Error | undefined> {
    try {
      // The body may be a stream of events that never ends.
      const reply = await withRetries(() => this.#http.send(this.#url, { skipsBody: true }));
      const header = reply.headers.get("www-authenticate");
      if (!this.challenge && (header ?? reply.status === 401))
        this.noteChallenge(reply.url, header);
      return undefined;
    } catch (error) {
      return error as OAuth2Error;
    }
  }
}
