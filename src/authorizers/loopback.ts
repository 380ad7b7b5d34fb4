import { checkSettings, invalidSettings, is, rule, type Rules } from "../settings/rules.js";
import { isLoopback, parseUrl } from "../text/url.js";
import type { Authorizer, AuthorizerOptions, AuthorizerSession } from "./authorizer.js";
import type { LoopbackResult } from "./pages.js";

/** The settings of a {@link LoopbackAuthorizer}. */
export interface LoopbackAuthorizerOptions {
  /**
   * Shows the sign-in page; by default, in the system browser. If it throws or rejects, the URL is
   * printed to stderr and the sign-in goes on waiting.
   */
  open?: (url: string) => unknown;
  /** The ports to try, in order, when `redirectUri` names none. 0, the default, is any free one. */
  ports?: readonly number[];
  /** Returns the HTML that the browser shows at the end. It may have styles and images, no scripts. */
  page?: (result: LoopbackResult) => string;
}

const OWNER = "LoopbackAuthorizer";

export const loopbackRules: Rules<LoopbackAuthorizerOptions> = {
  open: is.function,
  ports: rule(
    "an array of one or more port numbers, each from 0 to 65535",
    (value) =>
      Array.isArray(value) &&
      value.length > 0 &&
      value.every((port) => Number.isInteger(port) && port >= 0 && port <= 65535),
  ),
  page: is.function,
};

/** Signs in through the browser, which is redirected to a port on this machine (RFC 8252). */
export class LoopbackAuthorizer implements Authorizer {
  readonly #options: LoopbackAuthorizerOptions;

  constructor(options: LoopbackAuthorizerOptions = {}) {
    checkSettings(OWNER, options, loopbackRules);
    this.#options = { ...options };
  }

  /** Binds the port. A client calls this at the start of each sign-in. */
  async start({ redirectUri, preferredPort }: AuthorizerOptions): Promise<AuthorizerSession> {
    const address = parseAddress(redirectUri ?? "http://127.0.0.1/callback");
    const { open, page, ports = [0] } = this.#options;
    const preferred =
      preferredPort && (ports.includes(0) || ports.includes(preferredPort)) ? [preferredPort] : [];

    // Loaded here because node:http is slow to import, and most runs already have a token.
    const { startLoopbackSession } = await import("./loopback-session.js");
    return startLoopbackSession({
      hostname: address.hostname,
      ports: address.port ? [address.port] : [...new Set([...preferred, ...ports])],
      redirectUriAt: address.at,
      open,
      page,
    });
  }
}

interface LoopbackAddress {
  readonly hostname: string;
  /** 0 where the port is free to choose. */
  readonly port: number;
  readonly at: (port: number) => string;
}

/** Works on the text, since servers compare it exactly and `URL` would drop `:80` or add a slash. */
function parseAddress(redirectUri: string): LoopbackAddress {
  const url = parseUrl(redirectUri);
  const parts = /^(http:\/\/(?:\[[\d:]+\]|[\w.]+))(?::(\d+))?([/?].*)?$/i.exec(redirectUri);
  if (!url || !parts || !isLoopback(url)) {
    throw invalidSettings(
      OWNER,
      `it can listen only where "redirectUri" is an http:// address on 127.0.0.1, [::1] or ` +
        `localhost. For a deep link or a web page, set "authorizer" to a ManualAuthorizer.`,
    );
  }
  const [, host = "", digits = "0", rest = ""] = parts;
  const port = Number(digits);
  return {
    hostname: url.hostname,
    port,
    at: (bound) => (port ? redirectUri : `${host}:${bound}${rest}`),
  };
}
