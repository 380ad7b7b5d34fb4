import {
  hasCode,
  isOutage,
  OAuth2Error,
  toOAuth2Error,
  type OAuth2ErrorCode,
} from "../../errors.js";
import type { GrantContext } from "./grant-context.js";
import { generateDpopKey, DpopSigner, type DpopKey, type Nonces } from "../../protocol/dpop.js";
import type { RequestParameters } from "../../protocol/metadata/endpoints.js";
import type { OpenId } from "../../protocol/openid/openid.js";
import { firstText, invalidResponse, withAdvice } from "../../protocol/http/reply.js";
import { revoke } from "../../protocol/token-management.js";
import { parseTokenReply, type TokenReply } from "../../protocol/token-reply.js";
import { scopesOf } from "../../settings/settings.js";
import type { Tokens } from "../../tokens.js";
import { abortable, onAbort, withDeadline } from "../../async/abort.js";
import { isRecord } from "../../settings/rules.js";
import { GrantRun, type GrantTools } from "./grant-run.js";
import type { Reporter } from "../reporter.js";
import { newSession, withRefreshToken, type Session } from "../records/session.js";

const DEFAULT_SIGN_IN_TIMEOUT_MS = 600_000;

/** A subclass's two protected methods. */
export interface GrantHooks {
  readonly grant: (context: GrantContext) => Promise<TokenReply>;
  readonly renew: (context: GrantContext, refreshToken: string) => Promise<TokenReply>;
}

export interface GrantRequest {
  readonly interactive: boolean;
  readonly signal: AbortSignal;
  readonly parameters?: RequestParameters;
  /** Scopes to ask for beside the configured ones, now and in this client's later grants. */
  readonly scopes?: readonly string[];
}

/** Gets new sessions from the server, through the grant's code. It stores nothing. */
export class TokenIssuer {
  readonly #tools: GrantTools;
  readonly #hooks: GrantHooks;
  readonly #openId: OpenId;
  readonly #reporter: Reporter;
  readonly #nonces: Nonces = new Map();
  #addedScopes: readonly string[] = [];

  constructor(tools: GrantTools, hooks: GrantHooks, openId: OpenId, reporter: Reporter) {
    this.#tools = tools;
    this.#hooks = hooks;
    this.#openId = openId;
    this.#reporter = reporter;
  }

  /** Runs the grant, within the sign-in's deadline. */
  grant(request: GrantRequest): Promise<Session> {
    const ms = this.#tools.server.settings.signInTimeoutMs ?? DEFAULT_SIGN_IN_TIMEOUT_MS;
    const timedOut = (): OAuth2Error => {
      const error = new OAuth2Error(
        "timeout",
        `The sign-in was not finished within ${ms / 1000} s.`,
      );
      const advice = "If the page refused the client or its redirect URI, call forgetClient().";
      return this.#tools.registry.registersItself ? withAdvice(error, advice) : error;
    };
    return withDeadline({ ms, signal: request.signal, timedOut }, async (deadline) => {
      // Whatever the grant has left running, such as polling, ends with it.
      const over = new AbortController();
      onAbort(deadline, (error) => over.abort(error));
      try {
        return await abortable(this.#grant({ ...request, signal: over.signal }, true), deadline);
      } finally {
        over.abort();
      }
    });
  }

  /** Spends the refresh token. Rule 2: `keep` is given its successor, whatever fails after that. */
  async refresh(old: Session, keep: (interim: Session) => Promise<unknown>): Promise<Session> {
    const { server, registry } = this.#tools;
    await this.#checkSameServer(old, "invalid_grant");
    const client = await registry.clientFor(old.client);
    const dpopKey = old.dpopKey ?? (await this.#newDpopKey());
    const run = new GrantRun(this.#tools, {
      signal: new AbortController().signal,
      interactive: false,
      parameters: {},
      dpopSigner: this.#dpopSignerOf(dpopKey),
      scopes: [],
      wantsIdToken: false,
      refreshing: { client },
    });
    const keepIfNew = async (token: string | undefined): Promise<void> => {
      if (token && token !== old.tokens.refreshToken)
        await keep(withRefreshToken({ ...old, dpopKey }, token));
    };

    let reply: TokenReply | undefined;
    let tokens: Tokens;
    try {
      reply = await runHook(() => this.#hooks.renew(run.context, old.tokens.refreshToken ?? ""));
      tokens = parseTokenReply(reply, server.settings, {
        scopes: old.tokens.scopes,
        hasDpopKey: !!dpopKey,
      });
    } catch (error) {
      if (!this.isDeadToken(error, old)) {
        await keepIfNew(reply ? firstText(reply.refresh_token) : run.unmappedRefreshToken);
      } else if (old.client && error.code === "invalid_client") {
        // The server has forgotten the registered client, so the next sign-in needs a new one.
        await registry.forget(old.client.id).catch(() => undefined);
      }
      throw error;
    }

    let { idToken, claims } = old.tokens;
    if (tokens.idToken && client && (claims || this.#openId.appliesTo(scopesOf(server.settings)))) {
      await keepIfNew(tokens.refreshToken);
      try {
        claims = await this.#openId.verifyIdToken(tokens.idToken, client, { previous: claims });
        idToken = tokens.idToken;
      } catch (error) {
        // With the keys out of reach, the last ID token that was validated stands.
        if (!isOutage(error)) throw error;
        this.#reporter.failed(error as OAuth2Error);
      }
    } else {
      idToken = tokens.idToken ?? idToken;
    }
    // Rule 4: a reply without a refresh token keeps the old one. No lifetime is carried over.
    const refreshToken = tokens.refreshToken ?? old.tokens.refreshToken;
    return newSession({ ...tokens, refreshToken, idToken, claims }, { ...old, dpopKey });
  }

  /** Rule 3: whether a failed refresh means that the refresh token is dead. */
  isDeadToken(error: unknown, session: Session): error is OAuth2Error {
    const { deadRefreshTokenErrors = [] } = this.#tools.server.settings;
    // A registered client that the server has forgotten took its tokens with it.
    const clientIsGone = session.client ? ["invalid_client"] : [];
    return (
      !isOutage(error) &&
      hasCode(error, "invalid_grant", ...deadRefreshTokenErrors, ...clientIsGone)
    );
  }

  /** Revokes both tokens, since a server need not take the one with the other. */
  async revoke(session: Session): Promise<void> {
    const { server, registry } = this.#tools;
    const { accessToken, refreshToken } = session.tokens;
    await this.#checkSameServer(session, "unsupported");
    const client = await registry.clientFor(session.client);
    const revokeAccess = (): Promise<void> => revoke(server, client, accessToken, "access_token");
    if (!refreshToken) return revokeAccess();
    await revoke(server, client, refreshToken, "refresh_token").catch(async (error: unknown) => {
      if (!isOutage(error)) await revokeAccess().catch(() => undefined);
      throw error;
    });
    // Some servers cannot revoke access tokens, or refuse one that has just gone with its grant.
    await revokeAccess().catch(() => undefined);
  }

  /** Tokens go back only to the server that issued them, whatever an API says today. */
  async #checkSameServer({ issuer }: Session, code: OAuth2ErrorCode): Promise<void> {
    if (!issuer || issuer === (await this.#tools.server.metadata.protectedResource())?.issuer)
      return;
    throw new OAuth2Error(code, "The API has moved to another authorization server.");
  }

  async #grant(request: GrantRequest, mayRegisterAgain: boolean): Promise<Session> {
    const { server, registry, sources } = this.#tools;
    const resource = await server.metadata.protectedResource();
    const addedScopes = [...this.#addedScopes, ...(request.scopes ?? [])];
    const forThisCall = scopesOf({ scope: request.parameters?.scope });
    const scopes = [...new Set([...(await server.scopes()), ...addedScopes, ...forThisCall])];
    const scope = scopes.join(server.settings.scopeSeparator ?? " ") || undefined;
    const dpopKey = await this.#newDpopKey();
    const wantsIdToken = this.#openId.appliesTo(scopes);
    const run = new GrantRun(this.#tools, {
      ...request,
      parameters: { ...request.parameters, scope },
      dpopSigner: this.#dpopSignerOf(dpopKey),
      scopes,
      wantsIdToken,
    });

    let reply: TokenReply;
    try {
      reply = await runHook(() => this.#hooks.grant(run.context));
    } catch (error) {
      if (!mayRegisterAgain || !run.used?.isOld || !hasCode(error, "invalid_client")) throw error;
      await registry.forget(run.used.client?.id);
      return this.#grant(request, false);
    }

    const tokens = parseTokenReply(reply, server.settings, { scopes, hasDpopKey: !!dpopKey });
    const client = run.used?.client ?? (await registry.clientFor());
    if (wantsIdToken && run.expected && !tokens.idToken && tokens.scopes.includes("openid")) {
      throw invalidResponse("The server granted the openid scope, but sent no ID token.");
    }
    const claims =
      wantsIdToken && tokens.idToken && client
        ? await this.#openId.verifyIdToken(tokens.idToken, client, run.expected ?? {})
        : undefined;

    this.#addedScopes = [...new Set(addedScopes)];
    return newSession(
      { ...tokens, claims },
      {
        dpopKey,
        lineage: run.sourceSignIns ?? sources.current,
        issuer: resource?.issuer,
        client: registry.registersItself ? client : undefined,
      },
    );
  }

  async #newDpopKey(): Promise<DpopKey | undefined> {
    return this.#tools.server.settings.dpop ? generateDpopKey() : undefined;
  }

  #dpopSignerOf(key: DpopKey | undefined): DpopSigner | undefined {
    return key && new DpopSigner(key, this.#nonces, this.#tools.server.settings.clockSkewMs);
  }
}

async function runHook(hook: () => Promise<TokenReply>): Promise<TokenReply> {
  try {
    const reply = await hook();
    if (!isRecord(reply)) throw new TypeError("A grant must return the members of a token reply.");
    return structuredClone(reply);
  } catch (error) {
    throw toOAuth2Error(error, "grant_failed", "The grant's own code failed: see the cause.");
  }
}
