import type {
  Authorizer,
  AuthorizerOptions,
  AuthorizerSession,
  PendingSignIn,
} from "../authorizers/authorizer.js";
import {
  LoopbackAuthorizer,
  loopbackRules,
  type LoopbackAuthorizerOptions,
} from "../authorizers/loopback.js";
import { OAuth2Error } from "../errors.js";
import { checkSettings, invalidSettings, is, type Rules } from "../settings/rules.js";
import type { ElectronApp, ElectronEvent, ElectronShell } from "./modules.js";

/** The settings of a {@link SystemBrowserAuthorizer}. `ports` and `page` are for loopback only. */
export interface SystemBrowserAuthorizerOptions extends Omit<LoopbackAuthorizerOptions, "open"> {
  /** Electron's `shell`. */
  shell: ElectronShell;
  /** Electron's `app`. Needed when `redirectUri` is a deep link. */
  app?: ElectronApp;
}

const OWNER = "SystemBrowserAuthorizer";

const rules: Rules<SystemBrowserAuthorizerOptions> = {
  shell: is.required(is.withMethods("openExternal")),
  app: is.withMethods("on", "off", "hasSingleInstanceLock"),
  ports: loopbackRules.ports,
  page: loopbackRules.page,
};

/**
 * Signs in through the system browser. The redirect comes back to a loopback port, or as a deep link
 * when `redirectUri` has the app's own scheme.
 */
export class SystemBrowserAuthorizer implements Authorizer {
  readonly #shell: ElectronShell;
  readonly #app: ElectronApp | undefined;
  readonly #loopback: LoopbackAuthorizer;

  constructor(options: SystemBrowserAuthorizerOptions) {
    checkSettings(OWNER, options, rules);
    const { shell, app, ports, page } = options;
    this.#shell = shell;
    this.#app = app;
    // It only listens. Its answer to a browser that does not open, printing, would reach nobody.
    this.#loopback = new LoopbackAuthorizer({ ports, page, open: () => undefined });
  }

  /** Starts to listen for the redirect. A client calls this at the start of each sign-in. */
  async start(options: AuthorizerOptions): Promise<AuthorizerSession> {
    const { redirectUri } = options;
    const listening =
      redirectUri === undefined || /^https?:/i.test(redirectUri)
        ? await this.#loopback.start(options)
        : listenForDeepLinks(this.#app, redirectUri);
    return {
      redirectUri: listening.redirectUri,
      show: async (signIn) => {
        await listening.show(signIn);
        try {
          await this.#shell.openExternal(signIn.url);
        } catch (cause) {
          const message = "Could not open the browser. Check that the system has a default one.";
          throw new OAuth2Error("authorizer_failed", message, { cause });
        }
      },
      close: () => listening.close(),
    };
  }
}

function listenForDeepLinks(app: ElectronApp | undefined, redirectUri: string): AuthorizerSession {
  if (!app) throw invalidSettings(OWNER, `"app" is missing. A deep link arrives through it.`);
  if (process.platform !== "darwin" && !app.hasSingleInstanceLock()) {
    throw invalidSettings(
      OWNER,
      "call app.requestSingleInstanceLock() first, or the deep link starts a second copy of the app.",
    );
  }

  let signIn: PendingSignIn | undefined;
  const onOpenUrl = (event: ElectronEvent, url: string): void => {
    if (signIn?.deliver(url).accepted) event.preventDefault();
  };
  // Chromium adds arguments and reorders them, so the link can be anywhere.
  const onSecondInstance = (_event: ElectronEvent, argv: string[]): void => {
    argv.some((argument) => signIn?.deliver(argument).accepted);
  };
  return {
    redirectUri,
    show(pending) {
      signIn = pending;
      app.on("open-url", onOpenUrl);
      app.on("second-instance", onSecondInstance);
      return Promise.resolve();
    },
    close() {
      app.off("open-url", onOpenUrl);
      app.off("second-instance", onSecondInstance);
    },
  };
}
