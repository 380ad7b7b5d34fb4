import type {
  Authorizer,
  AuthorizerOptions,
  AuthorizerSession,
} from "../authorizers/authorizer.js";
import { toOAuth2Error } from "../errors.js";
import { checkSettings, is, rule, type Rules } from "../settings/rules.js";
import type { ElectronSession, ElectronWindow, ElectronWindowClass } from "./modules.js";
import { watchWindow } from "./window-events.js";

/** The settings of a {@link WindowAuthorizer}. */
export interface WindowAuthorizerOptions<Window extends ElectronWindow = ElectronWindow> {
  /** Electron's `BrowserWindow`. */
  BrowserWindow: ElectronWindowClass<Window>;
  /** Electron's `session`. */
  session: Record<"fromPartition", (partition: string) => ElectronSession>;
  /** The window to be modal to, or a function that finds it. Without one, it stands alone. */
  parent?: ElectronWindow | (() => ElectronWindow | null | undefined);
  /** Where the provider's cookies are kept. Default `persist:grantline`; without `persist:`, memory. */
  partition?: string;
  /** The window's title, which the page cannot change. Default "Sign in". */
  title?: string;
  /** In place of Electron's `User-Agent`. */
  userAgent?: string;
  /** False leaves the window open after a sign-in that succeeded, for you to close. */
  closeOnSuccess?: boolean;
  /** Called with each new window before it loads, to size it or to keep hold of it. */
  onWindow?: (window: Window) => void;
}

const rules: Rules<WindowAuthorizerOptions> = {
  BrowserWindow: is.required(is.function),
  session: is.required(is.withMethods("fromPartition")),
  parent: is.either(is.withMethods("isDestroyed"), is.function),
  partition: rule(
    "a partition's name, and not the empty one of the app's default session",
    (value) => typeof value === "string" && value !== "" && value !== "persist:",
  ),
  title: is.string,
  userAgent: is.text,
  closeOnSuccess: is.boolean,
  onWindow: is.function,
};

/** Signs in inside the app, in a sandboxed window. Prefer {@link SystemBrowserAuthorizer}. */
export class WindowAuthorizer<
  Window extends ElectronWindow = ElectronWindow,
> implements Authorizer {
  readonly #options: WindowAuthorizerOptions<Window>;
  readonly #partition: string;

  constructor(options: WindowAuthorizerOptions<Window>) {
    checkSettings("WindowAuthorizer", options, rules);
    this.#options = { ...options };
    this.#partition = options.partition ?? "persist:grantline";
  }

  /** Forgets the provider's cookies and storage, so that the next sign-in asks who it is. */
  async clearSession(): Promise<void> {
    try {
      const session = this.#options.session.fromPartition(this.#partition);
      await Promise.all([session.clearData(), session.clearAuthCache()]);
    } catch (error) {
      throw toOAuth2Error(error, "authorizer_failed", "Could not clear the sign-in window's data.");
    }
  }

  /** Prepares a window. A client calls this at the start of each sign-in. */
  start(options: AuthorizerOptions): Promise<AuthorizerSession> {
    // Nothing listens there: the redirect is caught before it is requested.
    const port = options.preferredPort ? `:${options.preferredPort}` : "";
    const redirectUri = options.redirectUri ?? `http://127.0.0.1${port}/callback`;
    const { userAgent, closeOnSuccess = true, onWindow } = this.#options;
    let window: Window | undefined;
    let succeeded = false;

    return Promise.resolve({
      redirectUri,
      show: async (signIn) => {
        try {
          window = this.#createWindow();
          if (userAgent) window.webContents.setUserAgent(userAgent);
          onWindow?.(window);
          const ended = watchWindow(window, signIn, redirectUri, () => (succeeded = true));
          // It also rejects when a redirect is caught. Real failures come as "did-fail-load".
          window.loadURL(signIn.url).catch(() => undefined);
          await ended;
        } catch (error) {
          const message = "Could not show the sign-in window. Wait for app.whenReady() first.";
          throw toOAuth2Error(error, "authorizer_failed", message);
        }
      },
      close() {
        // Later, since a window must not be destroyed from inside its own navigation event.
        setImmediate(() => {
          if ((closeOnSuccess || !succeeded) && window?.isDestroyed() === false) window.destroy();
        });
      },
    });
  }

  #createWindow(): Window {
    const { BrowserWindow, session, parent, title = "Sign in" } = this.#options;
    // Electron grants every permission unless it is told otherwise.
    const own = session.fromPartition(this.#partition);
    own.setPermissionRequestHandler((_page, _permission, answer) => answer(false));
    own.setPermissionCheckHandler(() => false);

    const owner = typeof parent === "function" ? parent() : parent;
    const window = new BrowserWindow({
      ...(owner && !owner.isDestroyed() && { parent: owner, modal: true }),
      title,
      width: 520,
      height: 720,
      autoHideMenuBar: true,
      webPreferences: {
        partition: this.#partition,
        sandbox: true,
        contextIsolation: true,
        nodeIntegration: false,
      },
    });
    window.on("page-title-updated", (event) => event.preventDefault());
    window.webContents.setWindowOpenHandler(() => ({ action: "deny" }));
    return window;
  }
}
