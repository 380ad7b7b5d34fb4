export type {
  ElectronApp,
  ElectronAuthInfo,
  ElectronEvent,
  ElectronNavigation,
  ElectronNet,
  ElectronRequest,
  ElectronSafeStorage,
  ElectronSession,
  ElectronShell,
  ElectronWebContents,
  ElectronWindow,
  ElectronWindowClass,
} from "./modules.js";
export { netFetch, type NetFetchOptions } from "./net-fetch.js";
export { safeStorageCipher, type SafeStorageCipherOptions } from "./safe-storage.js";
export { SystemBrowserAuthorizer, type SystemBrowserAuthorizerOptions } from "./system-browser.js";
export { WindowAuthorizer, type WindowAuthorizerOptions } from "./window.js";
