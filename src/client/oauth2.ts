import { checkAuthorizeOptions, checkExternalTokens, type AuthorizeOptions } from "./arguments.js";
import { hasCode, OAuth2Error } from "../errors.js";
import type { GrantContext } from "../lifecycle/issuing/grant-context.js";
import { assemble, type Components } from "./wiring.js";
import type { CredentialSource } from "../lifecycle/credential-source.js";
import { loginRequired } from "../lifecycle/renewal.js";
import type { OAuth2Events } from "../lifecycle/reporter.js";
import { newSession, type Session } from "../lifecycle/records/session.js";
import type { GrantHooks } from "../lifecycle/issuing/token-issuer.js";
import type { EndpointName } from "../protocol/metadata/endpoints.js";
import type { EndSessionOptions, UserInfo } from "../protocol/openid/openid.js";
import { introspect, revoke, type Introspection } from "../protocol/token-management.js";
import type { TokenReply } from "../protocol/token-reply.js";
import { createRegistration, type Registration } from "./registration.js";
import { scopesOf, type OAuth2Settings } from "../settings/settings.js";
import { checkOAuth2Settings } from "../settings/check.js";
import type { ExternalTokens, Tokens } from "../tokens.js";
import { invalidSettings } from "../settings/rules.js";
import { displayUrl, isSecure } from "../text/url.js";

/** What a subclass of `OAuth2` tells the base class about its grant. */
export interface GrantTraits {
  /** Whether the grant asks a person. If so, it runs outside the lock, and only when allowed. */
  readonly interactive?: boolean;
  /** Whether the grant can run again at any time. If so, it renews in the background. */
  readonly repeatable?: boolean;
  /** The `grant_type` to register a client for. Without one, the grant works with no client. */
  readonly grantType?: string;
  /** The endpoints that must be set by hand if there is no issuer. Default: `token`. */
  readonly endpoints?: readonly EndpointName[];
  /** Whose tokens the grant yields, such as a user name. Part of the storage key. */
  readonly subject?: string;
  /** The clients whose tokens this grant exchanges. When one signs out, the new tokens go too. */
  readonly derivedFrom?: readonly OAuth2[];
  /** The names of the subclass's own settings, which the base class is to let through. */
  readonly ownSettings?: readonly string[];
}

const componentsByClient = new WeakMap<object, Components>();

/** What the loader needs of a client. Not part of the package's exports. */
export function credentialSourceOf(oauth2: unknown): CredentialSource | undefined {
  return componentsByClient.get(oauth2 as object)?.credentials;
}

/**
 * An OAuth 2 client. A subclass says how tokens are first got, in {@link OAuth2.grant}; this class
 * stores, shares, renews and drops them.
 */
export abstract class OAuth2 {
  /** Registers, reads, updates or deletes the client by hand. */
  readonly registration: Registration;
  readonly #components: Components;

  /** Checks the settings, and does no I/O. */
  constructor(settings: OAuth2Settings, traits: GrantTraits = {}) {
    checkOAuth2Settings(new.target.name, settings, traits);
    const sources = (traits.derivedFrom ?? []).map((client) => client.#components.asSource);
    const hooks: GrantHooks = {
      grant: (context) => this.grant(context),
      renew: (context, refreshToken) => this.renew(context, refreshToken),
    };
    this.#components = assemble({ ...settings }, traits, hooks, sources);
    this.registration = createRegistration(this.#components, traits, () => this.forgetTokens());
    componentsByClient.set(this, this.#components);
  }

  /** Gets tokens from nothing. */
  protected abstract grant(context: GrantContext): Promise<TokenReply>;

  /** Trades a refresh token for new tokens, under the lock. Throw `invalid_grant` if it is dead. */
  protected renew(context: GrantContext, refreshToken: string): Promise<TokenReply> {
    return context.requestToken("refresh_token", { refresh_token: refreshToken });
  }

  /** Valid tokens: the stored ones, else refreshed ones, else new ones. Concurrent calls join. */
  async authorize(options: AuthorizeOptions = {}): Promise<Tokens> {
    return (await this.#session(options, true)).tokens;
  }

  /** The access token of {@link OAuth2.authorize}. */
  async getAccessToken(options: AuthorizeOptions = {}): Promise<string> {
    return (await this.#session(options, false)).tokens.accessToken;
  }

  /** The stored tokens, valid or not, with no call to the server. */
  async getTokens(): Promise<Tokens | undefined> {
    return (await this.#components.lifecycle.read())?.tokens;
  }

  /** Stores tokens that were got elsewhere, in place of any others. Fails if they are not saved. */
  async setTokens(tokens: ExternalTokens): Promise<void> {
    checkExternalTokens(tokens);
    const { lifecycle, server } = this.#components;
    const { accessToken, refreshToken, expiresAt, scopes = scopesOf(server.settings) } = tokens;
    await lifecycle.adopt(
      newSession({ accessToken, tokenType: "Bearer", refreshToken, expiresAt, scopes, extra: {} }),
    );
  }

  /** Renews the tokens now, asking nobody. */
  async refresh({ signal }: { signal?: AbortSignal } = {}): Promise<Tokens> {
    return (await this.#components.lifecycle.refresh(signal)).tokens;
  }

  /** A signed copy of a request, for sending it yourself. It is signed whatever its origin. */
  async sign(request: Request | URL | string, options: AuthorizeOptions = {}): Promise<Request> {
    const copy = copyOf(request);
    if (!isSecure(new URL(copy.url))) {
      throw new OAuth2Error(
        "origin_not_allowed",
        `${displayUrl(copy.url)} is not HTTPS, so it gets no token.`,
      );
    }
    const session = await this.#session({ signal: copy.signal, ...options }, false);
    const { authorization, dpop } = this.#components.credentials.of(session);
    copy.headers.set("authorization", authorization);
    if (dpop) copy.headers.set("dpop", await dpop.prove(copy.method, copy.url));
    return copy;
  }

  /** Hands a deep link or a pasted URL to the waiting sign-in. False if it is not for it. */
  handleRedirectUrl(url: string | URL): boolean {
    return this.#components.browser.handleRedirectUrl(String(url));
  }

  /** Ends the waiting sign-in, whose callers fail with `cancelled`. */
  abortAuthorization(): void {
    this.#components.lifecycle.cancelSignIn(
      new OAuth2Error("cancelled", "The sign-in was cancelled."),
    );
  }

  /** Drops the tokens, for every process that shares the store, without telling the server. */
  async forgetTokens(): Promise<void> {
    await this.#components.lifecycle.forget();
  }

  /** Drops the registered client, so that the next sign-in registers anew. The tokens stay. */
  async forgetClient(): Promise<void> {
    await this.#components.registry.forget();
  }

  /** Drops the tokens and revokes them. A failure to revoke is a `failed` event, not an error. */
  async signOut(): Promise<{
    /** Whether the server has revoked them. */
    revoked: boolean;
  }> {
    const { lifecycle, tokenIssuer, reporter } = this.#components;
    const tryToRevoke = async (found: Session | OAuth2Error): Promise<boolean> => {
      try {
        if (found instanceof OAuth2Error) throw found;
        await tokenIssuer.revoke(found);
        return true;
      } catch (error) {
        if (!hasCode(error, "unsupported")) reporter.failed(error as OAuth2Error);
        return false;
      }
    };
    let revoked = Promise.resolve(false);
    try {
      await lifecycle.forget((found) => (revoked = tryToRevoke(found)));
    } finally {
      await revoked;
    }
    return { revoked: await revoked };
  }

  /** Revokes one token at the server (RFC 7009), and leaves the store as it is. */
  async revoke(token: string): Promise<void> {
    const { server, registry } = this.#components;
    await revoke(server, await registry.clientFor(), token);
  }

  /** Asks the server about a token (RFC 7662). Default: the stored access token. */
  async introspect(token?: string): Promise<Introspection> {
    const { server, registry, lifecycle } = this.#components;
    const session = token === undefined ? await lifecycle.read() : undefined;
    const subject = token ?? session?.tokens.accessToken;
    if (subject === undefined) throw loginRequired();
    return introspect(server, await registry.clientFor(session?.client), subject);
  }

  /** The user's claims from the OpenID userinfo endpoint, after signing in if need be. */
  async getUserInfo(
    options: Pick<AuthorizeOptions, "signal" | "interactive"> = {},
  ): Promise<UserInfo> {
    const { credentials, registry, openId } = this.#components;
    return credentials.withRetry(options, async ({ session, dpop }) =>
      openId.userInfo(
        session.tokens,
        await registry.clientFor(session.client),
        dpop,
        options.signal,
      ),
    );
  }

  /** The page that ends the person's session at the server. Get it before signing out. */
  async getEndSessionUrl(options: EndSessionOptions = {}): Promise<string> {
    const { lifecycle, registry, openId } = this.#components;
    const session = await lifecycle.read();
    return openId.endSessionUrl(
      session?.tokens,
      await registry.clientFor(session?.client),
      options,
    );
  }

  /** Listens for an event. Returns the function that stops listening. */
  on<Event extends keyof OAuth2Events>(
    event: Event,
    listener: (payload: OAuth2Events[Event]) => unknown,
  ): () => void {
    return this.#components.reporter.events.on(event, listener);
  }

  #session(options: AuthorizeOptions, explicit: boolean): Promise<Session> {
    checkAuthorizeOptions(options);
    const { lifecycle } = this.#components;
    const request = { ...options, explicit };
    return options.force ? lifecycle.signIn(request, () => false) : lifecycle.acquire(request);
  }
}

function copyOf(request: Request | URL | string): Request {
  try {
    if (typeof request === "string" || request instanceof URL) return new Request(request);
    // Not `instanceof`, since undici and Electron have `Request` classes of their own.
    return request.clone();
  } catch {
    throw invalidSettings("sign()", "it takes an absolute URL, or a Request whose body is unread.");
  }
}
