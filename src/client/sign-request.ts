import { OAuth2Error } from "../errors.js";
import type { Credential } from "../lifecycle/credential-source.js";
import { invalidSettings } from "../settings/rules.js";
import { displayUrl, isSecure } from "../text/url.js";

export async function signRequest(
  request: Request | URL | string,
  allowHttp: readonly string[] | undefined,
  acquire: (signal: AbortSignal) => Promise<Credential>,
): Promise<Request> {
  const copy = copyOf(request);
  if (!isSecure(new URL(copy.url), allowHttp)) {
    const message = `${displayUrl(copy.url)} is not HTTPS, so it gets no token. To allow that, list its host in "allowHttp".`;
    throw new OAuth2Error("origin_not_allowed", message);
  }
  const { authorization, dpop } = await acquire(copy.signal);
  copy.headers.set("authorization", authorization);
  if (dpop) copy.headers.set("dpop", await dpop.prove(copy.method, copy.url));
  return copy;
}

function copyOf(request: Request | URL | string): Request {
  try {
    if (typeof request === "string" || request instanceof URL) return new Request(request);
    // Not `instanceof`, since undici and Electron have `Request` classes of their own.
    return request.clone();
  } catch {
    throw invalidSettings("sign()", "it takes an absolute URL, or a Request whose body is unread.");
  }
}
