import { LoopbackAuthorizer } from "../authorizers/loopback.js";
import type { GrantKind } from "../settings/grant-kind.js";
import { OpenId } from "../protocol/openid/openid.js";
import { AuthorizationServer } from "../protocol/server.js";
import type { OAuth2Settings } from "../settings/settings.js";
import { defaultStorage } from "../storage/default.js";
import { MemoryStorage } from "../storage/memory.js";
import { BrowserSignIn } from "../lifecycle/issuing/browser-sign-in.js";
import { ClientRegistry } from "../lifecycle/issuing/client-registry.js";
import { Credentials } from "../lifecycle/credentials.js";
import { Freshness } from "../lifecycle/freshness.js";
import type { GrantTools } from "../lifecycle/issuing/grant-run.js";
import { SessionWriter } from "../lifecycle/records/session-writer.js";
import { Lifecycle } from "../lifecycle/lifecycle.js";
import { tokenIdentity } from "../lifecycle/records/storage-keys.js";
import { SourceClients, type SourceClient } from "../lifecycle/records/source-clients.js";
import { Reporter } from "../lifecycle/reporter.js";
import { SessionStore } from "../lifecycle/records/session-store.js";
import { TokenIssuer, type GrantHooks } from "../lifecycle/issuing/token-issuer.js";

/** The objects behind one `OAuth2`. */
export interface Components extends GrantTools {
  /** This client, as one that is derived from it sees it. */
  readonly asSource: SourceClient;
  readonly openId: OpenId;
  readonly reporter: Reporter;
  readonly tokenIssuer: TokenIssuer;
  readonly lifecycle: Lifecycle;
  readonly credentials: Credentials;
}

/** Wires the components together, with no I/O. */
export function assemble(
  settings: OAuth2Settings,
  traits: GrantKind,
  hooks: GrantHooks,
  sourceClients: readonly SourceClient[],
): Components {
  const sources = new SourceClients(sourceClients);
  const reporter = new Reporter(settings.logger);
  const storage =
    settings.storage ?? (traits.interactive ? defaultStorage(reporter.alert) : new MemoryStorage());

  const server = new AuthorizationServer(settings, reporter.debug);
  const openId = new OpenId(server);
  const tools = {
    server,
    sources,
    registry: new ClientRegistry(server, traits, storage, reporter),
    browser: new BrowserSignIn(
      settings.authorizer ?? new LoopbackAuthorizer(),
      settings.redirectUri,
    ),
  };
  const tokenIssuer = new TokenIssuer(tools, hooks, openId, reporter);

  const identity = [
    tokenIdentity(settings, traits),
    ...sourceClients.map(({ identity }) => identity),
  ];
  const store = new SessionStore(storage, identity, sources, settings.lockTimeoutMs);
  const writer = new SessionWriter(store, {
    onStoreFailure: (error, consequence) => reporter.storeFailed(error, consequence),
    onTooLate: (session) => void tokenIssuer.revoke(session).catch(() => undefined),
  });
  const dependencies = {
    store,
    writer,
    tokenIssuer,
    reporter,
    freshness: new Freshness(settings, traits),
  };
  const lifecycle = new Lifecycle(dependencies);
  const credentials = new Credentials(lifecycle, dependencies, server);

  sources.followSignOut(new WeakRef(lifecycle));
  const asSource: SourceClient = {
    identity,
    signInId: () => (traits.interactive ? store.session?.grantId : sources.current),
    load: () => lifecycle.read(),
    onSignedOut: (listener) => reporter.events.on("signedOut", listener),
  };
  return { ...tools, asSource, openId, reporter, tokenIssuer, lifecycle, credentials };
}
