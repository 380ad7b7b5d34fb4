import { generateRandomNonce, generateRandomState } from "oauth4webapi";
import { OAuth2Error } from "../../errors.js";
import type { GrantContext } from "./grant-context.js";
import { authorizationUrl } from "../../protocol/authorization-request.js";
import type { Client } from "../../protocol/client-auth.js";
import type { DpopSigner } from "../../protocol/dpop.js";
import type { RequestParameters } from "../../protocol/metadata/endpoints.js";
import type { IdTokenExpectations } from "../../protocol/openid/id-token.js";
import { createPkce } from "../../protocol/pkce.js";
import { firstText, readMembers, toSeconds, type Members } from "../../protocol/http/reply.js";
import type { AuthorizationServer } from "../../protocol/server.js";
import type { TokenReply } from "../../protocol/token-reply.js";
import { isSecure, parseUrl } from "../../text/url.js";
import type { BrowserSignIn } from "./browser-sign-in.js";
import type { SourceClients } from "../records/source-clients.js";
import type { ClientRegistry, GrantClient } from "./client-registry.js";

export interface GrantTools {
  readonly server: AuthorizationServer;
  readonly registry: ClientRegistry;
  readonly browser: BrowserSignIn;
  readonly sources: SourceClients;
}

interface RunOptions extends Pick<GrantContext, "signal" | "interactive" | "parameters"> {
  readonly dpopSigner: DpopSigner | undefined;
  readonly scopes: readonly string[];
  readonly wantsIdToken: boolean;
  /** Set for a refresh, with the client that the tokens belong to. */
  readonly refreshing?: { readonly client: Client | undefined };
}

/** One run of a grant or a refresh: the context that it is given, and what it did with it. */
export class GrantRun {
  readonly context: GrantContext;
  /** The client, once a request has needed one. */
  used: GrantClient | undefined;
  /** What the ID token must agree with, if the run went through the browser. */
  expected: IdTokenExpectations | undefined;
  /** The sources' sign-ins when their tokens were sent. */
  sourceSignIns: string | undefined;
  /** The refresh token as the server sent it, in case `mapTokenReply` fails. */
  unmappedRefreshToken: string | undefined;
  readonly #tools: GrantTools;
  readonly #options: RunOptions;

  constructor(tools: GrantTools, options: RunOptions) {
    this.#tools = tools;
    this.#options = options;
    this.used = options.refreshing && { client: options.refreshing.client, isOld: false };
    this.context = {
      signal: options.signal,
      interactive: options.interactive,
      parameters: options.parameters,
      endpoint: (name) => tools.server.metadata.endpoint(name),
      requestToken: (...request) => this.#requestToken(...request),
      startPolledGrant: async (endpoint, parameters) => {
        const form = await tools.server.formFor(endpoint, parameters);
        return tools.server.post(endpoint, await this.#client(), form, readMembers, {
          signal: options.signal,
        });
      },
      authorizeInBrowser: (responseType, parameters) =>
        this.#authorizeInBrowser(responseType, parameters),
      createPkce,
      fetchJson: (url, init) => this.#fetchJson(url, init),
    };
  }

  get #tokenEndpoint(): "token" | "refresh" {
    return this.#options.refreshing ? "refresh" : "token";
  }

  async #client(redirectUri?: string): Promise<Client | undefined> {
    this.used ??= await this.#tools.registry.forGrant(
      { redirectUri, scopes: this.#options.scopes },
      this.#options.signal,
    );
    return this.used.client;
  }

  async #requestToken(
    ...[grantType, parameters, { singleUse } = {}]: Parameters<GrantContext["requestToken"]>
  ): Promise<TokenReply> {
    const { server, sources } = this.#tools;
    const { signal, dpopSigner } = this.#options;
    const form = async (): Promise<URLSearchParams> => {
      const own = typeof parameters === "function" ? await parameters() : parameters;
      this.sourceSignIns ??= sources.current;
      return server.formFor(this.#tokenEndpoint, { ...own, grant_type: grantType });
    };
    const { mapTokenReply } = server.settings;
    const map =
      mapTokenReply &&
      ((members: Members): Members => {
        this.unmappedRefreshToken = firstText(members.refresh_token);
        return mapTokenReply(members);
      });
    return server.post(
      this.#tokenEndpoint,
      await this.#client(),
      form,
      (reply) => readMembers(reply, map),
      { signal, dpopSigner, singleUse },
    );
  }

  async #fetchJson(url: string, init: RequestInit = {}): Promise<Members> {
    const target = parseUrl(url);
    if (!target || !isSecure(target)) {
      throw new OAuth2Error(
        "invalid_settings",
        "A grant may call only HTTPS URLs, or HTTP on loopback.",
      );
    }
    const request = { signal: this.#options.signal, ...init };
    return this.#tools.server.fetchJson(this.#tokenEndpoint, target.href, request);
  }

  async #authorizeInBrowser(
    responseType: "code" | "token",
    parameters: RequestParameters,
  ): ReturnType<GrantContext["authorizeInBrowser"]> {
    const { server, registry, browser } = this.#tools;
    const { signal, dpopSigner, scopes, wantsIdToken, interactive } = this.#options;
    if (!interactive) throw new OAuth2Error("login_required", "Somebody has to sign in.");
    const isCode = responseType === "code";
    const metadata = await server.metadata.describe("authorize", isCode ? "token" : "authorize");

    return browser.withSession(await registry.registeredPort(), signal, async (session) => {
      const { redirectUri } = session;
      const client = await this.#client(redirectUri);
      if (!client) throw new OAuth2Error("invalid_settings", `Signing in needs a "clientId".`);

      const state = generateRandomState();
      const nonce = scopes.includes("openid") ? generateRandomNonce() : undefined;
      const form = await server.formFor("authorize", {
        ...parameters,
        response_type: !isCode && wantsIdToken ? "id_token token" : responseType,
        client_id: client.id,
        redirect_uri: redirectUri,
        state,
        nonce,
        dpop_jkt: isCode ? await dpopSigner?.thumbprint() : undefined,
      });
      // OpenID Connect Core 11: without this, a server is to ignore the request for offline access.
      const isOffline = isCode && scopes.includes("openid") && scopes.includes("offline_access");
      if (isOffline && !form.has("prompt") && server.settings.consentForOfflineAccess !== false) {
        form.set("prompt", "consent");
      }
      const url = await authorizationUrl(server, metadata, client, form, { signal, dpopSigner });
      const answer = await browser.show(
        session,
        url,
        { redirectUri, state, responseType, metadata },
        signal,
      );

      const accessToken = isCode ? undefined : answer.access_token;
      this.expected = { nonce, maxAge: toSeconds(form.get("max_age")), accessToken };
      return { redirectUri, answer };
    });
  }
}
