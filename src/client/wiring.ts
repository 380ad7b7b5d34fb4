import { generateRandomNonce, generateRandomState } from "oauth4webapi";
import type { SignIn } from "../lifecycle/sign-in.js";
import type { Api } from "../lifecycle/apis.js";
import { Credentials } from "../lifecycle/credentials.js";
import type { Dependencies } from "../lifecycle/dependencies.js";
import { ClientRegistry } from "../lifecycle/issuing/client-registry.js";
import type { GrantHooks } from "../lifecycle/issuing/issuing-tools.js";
import { TokenIssuer } from "../lifecycle/issuing/token-issuer.js";
import type { UserAgent } from "../lifecycle/issuing/user-agent.js";
import { Lifecycle } from "../lifecycle/lifecycle.js";
import { SourceClients, type SourceClient } from "../lifecycle/records/source-clients.js";
import type { Session } from "../lifecycle/records/session.js";
import { Reporter, type Listeners } from "../lifecycle/reporter.js";
import { createPkce } from "../protocol/pkce.js";
import type { GrantKind } from "../settings/grant-kind.js";
import type { OAuth2Settings } from "../settings/settings.js";
import { fingerprintOf } from "./fingerprint.js";
import { SharedClient } from "./shared-client.js";

/** What one call of a grant's constructor makes. Its views, for other accounts and APIs, use it too. */
export class Wiring {
  readonly shared: SharedClient;
  readonly kind: GrantKind;
  readonly sourceClients: readonly SourceClient[];
  readonly sources: SourceClients;
  readonly registry: ClientRegistry;
  readonly tokenIssuer: TokenIssuer;
  readonly listeners: Listeners = new Map();
  /** With `backgroundRefresh`, views go on renewing for as long as their client is kept. */
  readonly #keptViews = new Map<string, View>();
  /** Grants whose class or own settings differ share no sign-in in memory, and so no failure. */
  readonly #grantId: string;

  constructor(
    settings: OAuth2Settings,
    kind: GrantKind,
    grantClass: object,
    hooks: GrantHooks,
    sourceClients: readonly SourceClient[],
  ) {
    const own = Object.entries(settings).filter(([name]) => kind.ownSettings?.includes(name));
    this.#grantId = fingerprintOf([grantClass, Object.fromEntries(own)]);
    this.kind = kind;
    this.sourceClients = sourceClients;
    this.sources = new SourceClients(sourceClients);
    this.shared = SharedClient.for(settings, kind, this.sources.depth);
    const { server, storage, openId, apis, dpopSignerOf } = this.shared;
    const reporter = new Reporter(settings.logger, this.listeners, settings.account);
    this.registry = new ClientRegistry(server, kind, storage, reporter);
    const { registry, sources } = this;
    const userAgent = this.#throughAuthorizer();
    const tools = { server, registry, sources, kind, hooks, apis, openId, userAgent, dpopSignerOf };
    this.tokenIssuer = new TokenIssuer(tools);
  }

  viewOf(account: string | undefined, api: Api): View {
    const key = JSON.stringify([account, api.key]);
    const view = this.#keptViews.get(key) ?? new View(this, account, api);
    if (this.shared.server.settings.backgroundRefresh) this.#keptViews.set(key, view);
    return view;
  }

  signInFor(account: string | undefined): SignIn {
    return this.shared.signInFor(account, this.kind, this.sourceClients, this.#grantId);
  }

  #throughAuthorizer(): UserAgent {
    const { browser } = this.shared;
    return {
      createState: generateRandomState,
      createNonce: generateRandomNonce,
      createPkce,
      visit: async (prepare, signal) =>
        browser.withSession(await this.registry.registeredPort(), signal, async (session) => {
          const request = await prepare(session.redirectUri);
          return browser.show(session, await request.url(), request.expected, signal);
        }),
    };
  }
}

/** The objects behind one `OAuth2`: one account and one API of a client. */
export class View {
  readonly wiring: Wiring;
  readonly account: string | undefined;
  readonly dependencies: Dependencies;
  readonly lifecycle: Lifecycle;
  readonly credentials: Credentials;

  constructor(wiring: Wiring, account: string | undefined, api: Api) {
    const { shared, tokenIssuer, listeners } = wiring;
    const { settings } = shared.server;
    const signIn = wiring.signInFor(account);
    const reporter = new Reporter(settings.logger, listeners, account);
    const observer = {
      debug: reporter.debug,
      storeFailed: reporter.storeFailed.bind(reporter),
      discard: (session: Session) => void tokenIssuer.revoke(session).catch(() => undefined),
    };
    const access = signIn.accessTo(api);
    this.wiring = wiring;
    this.account = account;
    this.dependencies = { settings, signIn, access, tokenIssuer, reporter, observer };
    this.lifecycle = new Lifecycle(this.dependencies);
    this.credentials = new Credentials(this.lifecycle, this.dependencies, shared.server);
    wiring.sources.followSignOut(this.lifecycle);
  }

  /** This client, as one that exchanges its tokens sees it. */
  get asSource(): SourceClient {
    const { signIn, access } = this.dependencies;
    const { kind, sources } = this.wiring;
    return {
      signIn,
      identity: signIn.identity,
      apiKey: access.api.key,
      depth: sources.depth,
      signInId: () => (kind.interactive ? signIn.store.session?.grantId : sources.current),
      load: () => this.lifecycle.read(),
      onSignedOut: (listener) => signIn.onSignedOut(listener),
    };
  }
}
