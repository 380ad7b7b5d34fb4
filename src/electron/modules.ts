// The parts of Electron that are used here, as structural types, so that it is not a dependency.
// examples/electron checks them against Electron's own.

/** Electron's `app`. */
export interface ElectronApp {
  /** Listens for deep links on macOS. */
  on(event: "open-url", listener: (event: ElectronEvent, url: string) => void): unknown;
  /** Listens for deep links on Windows and Linux. */
  on(event: "second-instance", listener: (event: ElectronEvent, argv: string[]) => void): unknown;
  /** Stops listening on macOS. */
  off(event: "open-url", listener: (event: ElectronEvent, url: string) => void): unknown;
  /** Stops listening on Windows and Linux. */
  off(event: "second-instance", listener: (event: ElectronEvent, argv: string[]) => void): unknown;
  /** Whether a second instance would report to this one. */
  hasSingleInstanceLock(): boolean;
}

/** Electron's `shell`. */
export interface ElectronShell {
  /** Opens a URL in the system browser. */
  openExternal(url: string): Promise<void>;
}

/** An event of Electron's. */
export interface ElectronEvent {
  /** Stops what Electron would do next. */
  preventDefault(): void;
}

/** The event of a frame that is about to load another page. */
export interface ElectronNavigation extends ElectronEvent {
  /** Where it is going. */
  readonly url?: string;
  /** False for a frame inside the page. */
  readonly isMainFrame?: boolean;
}

/** Electron's `BrowserWindow`. */
export interface ElectronWindowClass<Window extends ElectronWindow> {
  /** Opens a window. */
  new (options: object): Window;
  /** What its windows inherit. */
  readonly prototype: ElectronWindow;
}

/** An instance of Electron's `BrowserWindow`. */
export interface ElectronWindow {
  /** The page in the window. */
  readonly webContents: ElectronWebContents;
  /** Loads a page. */
  loadURL(url: string): Promise<void>;
  /** Listens for the window's end. */
  on(event: "closed", listener: () => void): unknown;
  /** Listens for a page that would change the title. */
  on(event: "page-title-updated", listener: (event: ElectronEvent) => void): unknown;
  /** Whether the window is gone. */
  isDestroyed(): boolean;
  /** Closes the window, whatever its page says. */
  destroy(): void;
}

/** A window's `webContents`. */
export interface ElectronWebContents {
  /** Listens for a page that leaves for another, and for a server's redirect. */
  on(
    event: "will-navigate" | "will-redirect",
    listener: (event: ElectronNavigation) => void,
  ): unknown;
  /** Listens for a page that does not load. */
  on(
    event: "did-fail-load",
    listener: (event: unknown, code: number, name: string, url: string, isMain: boolean) => void,
  ): unknown;
  /** Listens for a crash. */
  on(event: "render-process-gone", listener: () => void): unknown;
  /** Listens for keys. */
  on(
    event: "before-input-event",
    listener: (event: unknown, input: Record<"type" | "key", string>) => void,
  ): unknown;
  /** Sets the `User-Agent` of its requests. */
  setUserAgent(userAgent: string): void;
  /** Decides about pop-ups. */
  setWindowOpenHandler(handler: () => Record<"action", "deny">): void;
}

/** An instance of Electron's `Session`. */
export interface ElectronSession {
  /** Removes cookies, storage and caches. */
  clearData(): Promise<void>;
  /** Forgets HTTP passwords. */
  clearAuthCache(): Promise<void>;
  /** Answers pages that ask for a permission. */
  setPermissionRequestHandler(
    handler: (page: unknown, permission: unknown, answer: (granted: boolean) => void) => void,
  ): void;
  /** Answers pages that check for a permission. */
  setPermissionCheckHandler(handler: () => boolean): void;
}

/** Electron's `safeStorage`. The asynchronous methods are used where there are any. */
export interface ElectronSafeStorage {
  /** Whether there is a key. */
  isAsyncEncryptionAvailable?(): Promise<boolean>;
  /** Encrypts. */
  encryptStringAsync?(plainText: string): Promise<Buffer>;
  /** Decrypts. */
  decryptStringAsync?(encrypted: Buffer): Promise<Record<"result", string>>;
  /** Whether there is a key, up to Electron 45. */
  isEncryptionAvailable?(): boolean;
  /** Encrypts, up to Electron 45. */
  encryptString?(plainText: string): Buffer;
  /** Decrypts, up to Electron 45. */
  decryptString?(encrypted: Buffer): string;
  /** The password manager, on Linux. */
  getSelectedStorageBackend?(): string;
}

/** Electron's `net`. */
export interface ElectronNet {
  /** Starts a request on Chromium's network stack. */
  request(options: object): ElectronRequest;
}

/** Electron's `AuthInfo`: who wants a password. */
export interface ElectronAuthInfo {
  /** False for the server itself. */
  readonly isProxy: boolean;
  /** Such as `basic` or `ntlm`. */
  readonly scheme: string;
  /** Its host. */
  readonly host: string;
  /** Its port. */
  readonly port: number;
  /** What it calls itself. */
  readonly realm: string;
}

/** An instance of Electron's `ClientRequest`. */
export interface ElectronRequest {
  /** Whether the body is sent as it is written. */
  chunkedEncoding: boolean;
  /** Listens for the answer. */
  on(event: "response", listener: (response: unknown) => void): unknown;
  /** Listens for a redirect. */
  on(
    event: "redirect",
    listener: (
      status: number,
      method: string,
      url: string,
      headers: Record<string, string[]>,
    ) => void,
  ): unknown;
  /** Listens for a proxy or a server that wants a password. */
  on(
    event: "login",
    listener: (
      challenge: ElectronAuthInfo,
      answer: (username?: string, password?: string) => void,
    ) => void,
  ): unknown;
  /** Listens for a failure. */
  on(event: "error", listener: (error: Error) => void): unknown;
  /** Sends a part of the body. */
  write(chunk: Buffer, encoding?: string, callback?: () => void): void;
  /** Sends the rest. */
  end(chunk?: Buffer): unknown;
  /** Gives up. */
  abort(): void;
}
