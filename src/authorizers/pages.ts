import { createHash } from "node:crypto";
import type { OAuth2Error } from "../errors.js";
import { printable } from "../text/printable.js";

/** How a sign-in's visit to the browser ended, for a result page of your own. */
export interface LoopbackResult {
  /** Why it failed, if it did. Its text comes from the server and is not escaped. */
  readonly error: OAuth2Error | undefined;
  /** The default page's heading, ready to go into HTML. */
  readonly titleHtml: string;
  /** The default page's sentence, with the server's description if it gave one, ready to go into HTML. */
  readonly messageHtml: string;
}

/** A document, and the content security policy to serve it under. */
export interface Page {
  readonly status: number;
  readonly html: string;
  readonly policy: string;
}

const POLICY =
  "default-src 'none'; style-src 'unsafe-inline' https:; img-src data: https:; " +
  "font-src data: https:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --line: #dfe2e7; --text: #1a1d23;
  --soft: #565e6b; --good: #17803d; --bad: #c5302b }
@media (prefers-color-scheme: dark) {
  :root { --page: #111317; --card: #1b1e24; --line: #30353e; --text: #eceef2;
    --soft: #a3abb8; --good: #56d387; --bad: #ff8a82 }
}
* { box-sizing: border-box; margin: 0 }
body { min-height: 100vh; display: grid; place-items: center; padding: 1.5rem;
  background: var(--page); color: var(--text); font: 1rem/1.5 system-ui, sans-serif }
main { width: 100%; max-width: 28rem; padding: 2.5rem 2rem; text-align: center;
  overflow-wrap: anywhere; background: var(--card); border: 1px solid var(--line); border-radius: 1rem }
svg { width: 3.5rem; height: 3.5rem; fill: none; stroke: var(--soft); stroke-width: 1.5;
  stroke-linecap: round; stroke-linejoin: round }
.good { stroke: var(--good) }
.bad { stroke: var(--bad) }
h1 { margin-top: .5rem; font-size: 1.375rem; font-weight: 600 }
p { margin-top: .75rem; color: var(--soft) }
code { padding: .2rem .5rem; font: .8125rem ui-monospace, monospace; background: var(--page);
  border-radius: .375rem }`;

const ICONS = {
  good: "m8 12.3 2.8 2.8L16 9.5",
  bad: "m9 9 6 6m0-6-6 6",
  neutral: "M8 12h.01M12 12h.01M16 12h.01",
};

/** Posts the fragment, so that the token is in no request's URL and leaves the tab's history. */
const RELAY_SCRIPT = `
const form = document.createElement("form");
form.method = "post";
for (const [name, value] of new URLSearchParams(location.hash.slice(1))) {
  const field = Object.assign(document.createElement("input"), { type: "hidden", name, value });
  Element.prototype.append.call(form, field);
}
history.replaceState(null, "", location.pathname + location.search);
document.body.append(form);
HTMLFormElement.prototype.submit.call(form);`;

export function resultPage(
  error: OAuth2Error | undefined,
  custom: ((result: LoopbackResult) => string) | undefined,
): Page {
  const result = describe(error);
  try {
    const html: unknown = custom?.(result);
    if (typeof html === "string") return { status: 200, html, policy: POLICY };
  } catch {
    // The sign-in is already decided, and the person still needs to be told how.
  }
  const footer = error
    ? `<p><code>${escapeHtml(error.code)}</code></p><p>Close this tab and try again from the app.</p>`
    : "";
  const body = `<p>${result.messageHtml}</p>${footer}`;
  return {
    status: 200,
    html: layout(error ? "bad" : "good", result.titleHtml, body),
    policy: POLICY,
  };
}

export function strayPage(status: number): Page {
  const body =
    "<p>This address is not part of the sign-in that the app is waiting for. " +
    "Use the newest sign-in tab, or start again from the app.</p>";
  return { status, html: layout("neutral", "Unexpected link", body), policy: POLICY };
}

export function relayPage(): Page {
  const hash = createHash("sha256").update(RELAY_SCRIPT).digest("base64");
  const body =
    "<noscript><p>Turn on JavaScript for this page, then reload it.</p></noscript>" +
    `<script>${RELAY_SCRIPT}</script>`;
  return {
    status: 200,
    html: layout("neutral", "Finishing sign-in", body),
    policy: `${POLICY}; script-src 'sha256-${hash}'`,
  };
}

function describe(error: OAuth2Error | undefined): LoopbackResult {
  if (!error) {
    // Not "signed in": the code has yet to be exchanged.
    const messageHtml = "You can close this tab and go back to the app.";
    return { error, titleHtml: "Sign-in approved", messageHtml };
  }
  const titleHtml = error.code === "access_denied" ? "Sign-in declined" : "Sign-in failed";
  return { error, titleHtml, messageHtml: escapeHtml(error.description ?? error.message) };
}

function layout(icon: keyof typeof ICONS, titleHtml: string, bodyHtml: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${titleHtml}</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<main>
<svg class="${icon}" viewBox="0 0 24 24" aria-hidden="true"><circle cx="12" cy="12" r="10"/><path d="${ICONS[icon]}"/></svg>
<h1>${titleHtml}</h1>
${bodyHtml}
</main>
</html>`;
}

function escapeHtml(text: string): string {
  return printable(text, 500).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
