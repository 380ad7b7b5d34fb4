import { RecentCache } from "../async/recent-cache.js";
import { Semaphore } from "../async/semaphore.js";
import type { PendingSignIn } from "../authorizers/authorizer.js";
import { Apis } from "../lifecycle/apis.js";
import type { SourceClient } from "../lifecycle/records/source-clients.js";
import { appIdentity } from "../lifecycle/records/storage-keys.js";
import { Reporter } from "../lifecycle/reporter.js";
import { SignIn } from "../lifecycle/sign-in.js";
import {
  createTransport,
  MAX_CALLS_IN_FLIGHT,
  type OwnCalls,
  type Transport,
} from "../protocol/http/transport.js";
import { ApiChallenges } from "../protocol/metadata/api-challenges.js";
import type { GrantKind } from "../settings/grant-kind.js";
import type { OAuth2Settings } from "../settings/settings.js";
import { defaultStorage } from "../storage/default.js";
import { MemoryStorage } from "../storage/memory.js";
import type { TokenStorage } from "../storage/storage.js";
import { fingerprintOf, idOf } from "./fingerprint.js";

/** How many that nothing uses any more are kept, for a program that makes a client for each request. */
const RECENT_CLIENTS = 100;
const RECENT_SIGN_INS = 1000;

const clientsByStore = new WeakMap<TokenStorage, RecentCache<SharedClient>>();

/** The app at one server: its metadata, keys, connections and sign-ins. Making one does no I/O. */
export class SharedClient {
  readonly settings: OAuth2Settings;
  readonly storage: TokenStorage;
  readonly transport: Transport;
  readonly ownCalls: OwnCalls = new Set();
  readonly challenges: ApiChallenges | undefined;
  readonly apis: Apis;
  /** One for each account that is waiting for its redirect. */
  readonly pendingSignIns = new Set<PendingSignIn>();
  readonly #log: Reporter;
  /** Each refresh holds a lock as well as a socket, so the wait for a turn comes before the lock. */
  readonly #turns = new Semaphore(MAX_CALLS_IN_FLIGHT);
  readonly #signIns = new RecentCache<SignIn>(RECENT_SIGN_INS);

  /** The same one for all who give the same store object and equal settings, whatever the account. */
  static for(settings: OAuth2Settings, kind: GrantKind, depth: number): SharedClient {
    const own = ["account", ...(kind.ownSettings ?? [])];
    const common: OAuth2Settings = Object.fromEntries(
      Object.entries(settings).filter(([name]) => !own.includes(name)),
    );
    const create = (): SharedClient => new SharedClient(common, kind);
    const { storage, authorizer, logger, ...data } = common;
    if (!storage) return create();

    const clients = clientsByStore.get(storage) ?? new RecentCache<SharedClient>(RECENT_CLIENTS);
    clientsByStore.set(storage, clients);
    // An exchange waits for its source's turn while it has its own, so those two must not share.
    const grant = [kind.interactive, kind.repeatable, kind.grantType, depth];
    return clients.get(fingerprintOf([data, idOf(authorizer), idOf(logger), grant]), create);
  }

  private constructor(settings: OAuth2Settings, kind: GrantKind) {
    this.#log = new Reporter(settings.logger);
    this.storage =
      settings.storage ??
      (kind.interactive
        ? defaultStorage(this.#log.alert, { app: appIdentity(settings) })
        : new MemoryStorage());
    this.settings = settings;
    this.transport = createTransport(settings);
    const { protectedResource: url } = settings;
    this.challenges = url ? new ApiChallenges(url) : undefined;
    this.apis = new Apis(settings);
  }

  signInFor(
    account: string | undefined,
    kind: GrantKind,
    sources: readonly SourceClient[],
    grantId: string,
  ): SignIn {
    const whose = [
      grantId,
      account,
      kind.subject,
      sources.map(({ signIn, apiKey }) => [idOf(signIn), apiKey]),
    ];
    const create = (): SignIn =>
      new SignIn({
        settings: this.settings,
        account,
        kind,
        sources,
        storage: this.storage,
        turns: this.#turns,
        // It holds on to this client, so that a sign-in which is still saving keeps its place here.
        debug: (message) => this.#log.debug(message),
      });
    return this.#signIns.get(JSON.stringify(whose), create);
  }
}
