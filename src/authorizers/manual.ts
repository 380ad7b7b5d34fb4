import { OAuth2Error, toOAuth2Error } from "../errors.js";
import { sleep } from "../async/abort.js";
import { checkSettings, invalidSettings, is, type Rules } from "../settings/rules.js";
import type {
  Authorizer,
  AuthorizerOptions,
  AuthorizerSession,
  PendingSignIn,
} from "./authorizer.js";
import { deliverPasted } from "./pasted.js";

/** The settings of a {@link ManualAuthorizer}. */
export interface ManualAuthorizerOptions {
  /** Shows the sign-in page, or prints its URL. A string that it returns is taken as pasted text. */
  open: (url: string) => unknown;
  /**
   * Asks the person to paste the redirect's URL or the code, again until one is for this sign-in.
   * Giving no string cancels the sign-in. The signal is aborted when the sign-in is over.
   */
  prompt?: (signal: AbortSignal) => Promise<string | undefined> | string | undefined;
}

const OWNER = "ManualAuthorizer";
/** A prompt that answers at once, such as on closed input, must not starve the deadline's timer. */
const PROMPT_PAUSE_MS = 20;

const rules: Rules<ManualAuthorizerOptions> = {
  open: is.required(is.function),
  prompt: is.function,
};

/** Listens on no port: the redirect comes through `handleRedirectUrl`, or the person pastes it. */
export class ManualAuthorizer implements Authorizer {
  readonly #options: ManualAuthorizerOptions;

  constructor(options: ManualAuthorizerOptions) {
    checkSettings(OWNER, options, rules);
    this.#options = { ...options };
  }

  /** Checks that there is a `redirectUri`. A client calls this at the start of each sign-in. */
  start({ redirectUri }: AuthorizerOptions): Promise<AuthorizerSession> {
    if (redirectUri === undefined) {
      const problem = `the client needs a "redirectUri", the address registered with the server.`;
      return Promise.reject(invalidSettings(OWNER, problem));
    }
    return Promise.resolve({
      redirectUri,
      show: (signIn) =>
        this.#ask(signIn, redirectUri).catch((error: unknown) => {
          if (signIn.signal.aborted) return;
          const message = `${OWNER}: "open" or "prompt" failed. See the cause.`;
          throw toOAuth2Error(error, "authorizer_failed", message);
        }),
      close: () => undefined,
    });
  }

  async #ask(signIn: PendingSignIn, redirectUri: string): Promise<void> {
    const { open, prompt } = this.#options;
    const returned = await open(signIn.url);
    if (typeof returned === "string" && deliverPasted(signIn, redirectUri, returned)) return;

    while (prompt && !signIn.signal.aborted) {
      const pasted = await prompt(signIn.signal);
      if (typeof pasted !== "string") {
        throw new OAuth2Error("cancelled", "The sign-in was cancelled at the prompt.");
      }
      if (deliverPasted(signIn, redirectUri, pasted)) return;
      await sleep(PROMPT_PAUSE_MS, signIn.signal);
    }
  }
}
