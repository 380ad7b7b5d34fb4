// A sign-in in two halves. Each runs the grant's own code: the first as far as the page, and the
// second from the redirect on, with the same secrets, which come from the ticket.
import { createHash } from "node:crypto";
import { abortable, onAbort } from "../async/abort.js";
import { OAuth2Error } from "../errors.js";
import { generateDpopKey } from "../protocol/dpop.js";
import { matchRedirect, redirectError } from "../protocol/redirect.js";
import { subjectOf } from "../tokens.js";
import type { Authorization, SignInRequest } from "./authorization.js";
import type { Dependencies } from "./dependencies.js";
import { parametersOf, type Callback } from "./issuing/callback.js";
import type { ClientRegistry } from "./issuing/client-registry.js";
import * as tickets from "./issuing/ticket.js";
import { signInTimeoutOf, userHintFor, type GrantRequest } from "./issuing/token-issuer.js";
import type { UserAgent } from "./issuing/user-agent.js";
import { signedOutError } from "./records/epochs.js";
import type { Session } from "./records/session.js";

type Ticket = tickets.Ticket;

/** `startSignIn` and `finishSignIn`. This module loads node:crypto, so import it lazily. */
export class RedirectSignIn {
  readonly #dependencies: Dependencies;
  readonly #authorization: Authorization;
  readonly #redirectUri: string;

  constructor(dependencies: Dependencies, authorization: Authorization, redirectUri: string) {
    this.#dependencies = dependencies;
    this.#authorization = authorization;
    this.#redirectUri = redirectUri;
  }

  async start(request: SignInRequest): Promise<{ url: string; ticket: string }> {
    const { settings, signIn, access, tokenIssuer } = this.#dependencies;
    await abortable(signIn.store.load(), request.signal);
    const extending = request.scopes && access.session;
    const { scope, max_age, response_mode } = request.parameters ?? {};
    const ticket: Ticket = {
      seed: tickets.newSeed(),
      expiresAt: Math.min(Date.now() + signInTimeoutOf(settings), Number.MAX_SAFE_INTEGER),
      epochId: signIn.store.epochs.storedId,
      parameters: { scope, max_age, response_mode },
      scopes: request.scopes && [...(extending?.tokens.scopes ?? []), ...request.scopes],
      subject: extending && subjectOf(extending.tokens),
      dpopKey: settings.dpop ? await generateDpopKey() : undefined,
    };
    const sealed = tickets.sealTicket(ticket, this.#owner);

    const stop = new AbortController();
    const unsubscribe = onAbort(request.signal, (error) => stop.abort(error));
    const url = await new Promise<string>((resolve, reject) => {
      const visit: UserAgent["visit"] = async (prepare, signal) => {
        resolve(await (await prepare(this.#redirectUri)).url());
        return abortable(new Promise(() => undefined), signal);
      };
      const grant = tokenIssuer.grant({
        ...this.#requestFor(ticket, visit, stop.signal),
        parameters: request.parameters,
        pageDefaults: extending && userHintFor(extending.tokens),
      });
      grant.then(() => reject(new OAuth2Error("unsupported", "This grant shows no page.")), reject);
    }).finally(() => {
      unsubscribe();
      stop.abort();
    });
    return { url, ticket: sealed };
  }

  async finish(callback: Callback, sealed: string, registry: ClientRegistry): Promise<Session> {
    const { signIn, access, tokenIssuer, observer } = this.#dependencies;
    const { store } = signIn;
    const ticket = tickets.openTicket(sealed, this.#owner);
    const parameters = await parametersOf(callback);
    const state = tickets.derive(ticket.seed, "state");
    // A signed response (JARM) has its state inside, which is checked when that is opened.
    if (parameters.get("state") !== state && !parameters.has("response")) throw foreignCallback();
    const answer = ["code", "access_token", "response"].map((name) => parameters.get(name));
    const use = {
      id: tickets.derive(ticket.seed, "id").slice(0, 22),
      callbackId: tickets.derive(ticket.seed, JSON.stringify(answer)).slice(0, 22),
      expiresAt: ticket.expiresAt,
    };

    // The code is sent under the lock, since a server may revoke its tokens if it sees it twice.
    return signIn.writer.change(observer, async (save) => {
      if (!store.epochs.isStored(ticket.epochId)) throw signedOutError();
      const earlier = store.session?.usedTickets?.find(({ id }) => id === use.id);
      if (earlier) {
        const isSame = earlier.callbackId === use.callbackId;
        if (isSame && earlier.grantId === access.session?.grantId) return access.session;
        throw tickets.invalidTicket("The ticket has been used already.");
      }

      const epoch = store.epochs.current;
      const session = await tokenIssuer.grant({
        ...this.#requestFor(ticket, this.#answerWith(parameters), epoch.signal),
        known: { client: await registry.clientFor() },
      });
      this.#authorization.checkSameUser(ticket.subject, session);
      const usedTickets = [{ ...use, grantId: session.grantId }];
      await this.#authorization.save(save, { ...session, usedTickets }, epoch, false);
      this.#authorization.announce(session);
      return session;
    });
  }

  /** With a secret or a key among it, nobody but the client can read a ticket or make one. */
  get #owner(): string {
    const { settings, signIn, access } = this.#dependencies;
    const { key, variant } = signIn.identity;
    const { clientSecret, privateKey } = settings;
    return JSON.stringify([key, variant, access.api.key, clientSecret, privateKey]);
  }

  #requestFor(ticket: Ticket, visit: UserAgent["visit"], signal: AbortSignal): GrantRequest {
    const { signIn, access } = this.#dependencies;
    const { seed, parameters, scopes, dpopKey } = ticket;
    const verifier = tickets.derive(seed, "code_verifier");
    const userAgent: UserAgent = {
      visit,
      createState: () => tickets.derive(seed, "state"),
      createNonce: () => tickets.derive(seed, "nonce"),
      createPkce: () =>
        Promise.resolve({
          challenge: {
            code_challenge: createHash("sha256").update(verifier).digest("base64url"),
            code_challenge_method: "S256",
          },
          verifier: { code_verifier: verifier },
        }),
    };
    const { addedScopes } = signIn;
    return {
      api: access.api,
      interactive: true,
      signal,
      parameters,
      scopes,
      addedScopes,
      dpopKey,
      userAgent,
    };
  }

  #answerWith(parameters: URLSearchParams): UserAgent["visit"] {
    return async (prepare) => {
      const { expected } = await prepare(this.#redirectUri);
      const url = new URL(this.#redirectUri);
      url.search = parameters.toString();
      const matched = matchRedirect(url.href, expected);
      if (!matched) throw foreignCallback();
      const error = redirectError(matched, expected);
      if (error) throw error;
      return Object.fromEntries(matched);
    };
  }
}

function foreignCallback(): OAuth2Error {
  return tickets.invalidTicket(`The callback's "state" is not that of the ticket's sign-in.`);
}
