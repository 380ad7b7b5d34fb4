export type { NoOptions, Preset } from "./preset.js";

export { atlassian } from "./atlassian.js";
export { auth0, type Auth0Options } from "./auth0.js";
export { bitbucket } from "./bitbucket.js";
export { bitly } from "./bitly.js";
export { facebook, type FacebookOptions } from "./facebook.js";
export { fapi2, type Fapi2Options } from "./fapi2.js";
export { github, type GitHubOptions } from "./github.js";
export { gitlab, type GitLabOptions } from "./gitlab.js";
export { google, type GoogleOptions } from "./google.js";
export { instagram } from "./instagram.js";
export { keycloak, type KeycloakOptions } from "./keycloak.js";
export { linkedin, type LinkedInOptions } from "./linkedin.js";
export { microsoft, type MicrosoftOptions } from "./microsoft.js";
export { notion } from "./notion.js";
export { okta, type OktaOptions } from "./okta.js";
export { pinterest } from "./pinterest.js";
export { quickbooks, type QuickBooksOptions } from "./quickbooks.js";
export {
  reddit,
  redditInstalledClient,
  type RedditInstalledClientOptions,
  type RedditOptions,
} from "./reddit.js";
export { salesforce, type SalesforceOptions } from "./salesforce.js";
export { slack, type SlackOptions } from "./slack.js";
export { spotify } from "./spotify.js";
export { strava } from "./strava.js";
export { twitch } from "./twitch.js";
export { uber } from "./uber.js";
