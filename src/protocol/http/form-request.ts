import * as oauth from "oauth4webapi";
import { OAuth2Error } from "../../errors.js";
import type { QuirkSettings } from "../../settings/settings.js";
import { METADATA_MEMBERS, type EndpointName } from "../metadata/endpoints.js";

type FormRequest = typeof oauth.deviceAuthorizationRequest;

/** Adapts the oauth4webapi functions that take one of the form's parameters apart from the rest. */
const tokenRequest: FormRequest = (server, client, auth, form, options) =>
  oauth.genericTokenEndpointRequest(
    server,
    client,
    auth,
    toText(form, "grant_type"),
    form,
    options,
  );
const aboutToken =
  (request: typeof oauth.revocationRequest): FormRequest =>
  (server, client, auth, form, options) =>
    request(server, client, auth, toText(form, "token"), {
      ...options,
      additionalParameters: form,
    });
const toText = (form: Parameters<FormRequest>[3], name: string): string =>
  (form as URLSearchParams).get(name) ?? "";

const FORM_REQUESTS = {
  token: tokenRequest,
  refresh: tokenRequest,
  deviceAuthorize: oauth.deviceAuthorizationRequest,
  backchannel: oauth.backchannelAuthenticationRequest,
  par: oauth.pushedAuthorizationRequest,
  revocation: aboutToken(oauth.revocationRequest),
  introspection: aboutToken(oauth.introspectionRequest),
} satisfies Partial<Record<EndpointName, FormRequest>>;

/** An endpoint to which the client posts a form, with its authentication. */
export type FormEndpoint = keyof typeof FORM_REQUESTS;

export function isFormEndpoint(name: EndpointName | undefined): boolean {
  return name !== undefined && name in FORM_REQUESTS;
}

/** The form as a JSON body, if the endpoint wants one. A repeated parameter becomes an array. */
export function asJson(
  form: URLSearchParams,
  endpoint: FormEndpoint,
  { requestEncoding: setting }: QuirkSettings,
): string | undefined {
  const encoding =
    typeof setting === "object"
      ? (setting[endpoint] ?? (endpoint === "refresh" ? setting.token : undefined))
      : setting;
  if (encoding !== "json") return undefined;
  const members = [...form].map(([name, value]) => {
    const values = form.getAll(name);
    return [name, values.length > 1 ? values : value];
  });
  return JSON.stringify(Object.fromEntries(members));
}

interface FormCall {
  readonly endpoint: FormEndpoint;
  readonly url: string;
  /** The `aud` of a client assertion. */
  readonly audience: string;
  readonly client: oauth.Client;
  readonly authentication: oauth.ClientAuth;
  readonly form: URLSearchParams;
}

/** Has oauth4webapi build a request that we send ourselves, since we read replies more leniently. */
export function buildFormRequest({
  endpoint,
  url,
  audience,
  client,
  authentication,
  form,
}: FormCall): Promise<{ headers: Record<string, string>; body: URLSearchParams }> {
  const server = { issuer: audience, [METADATA_MEMBERS[endpoint]]: url };
  return new Promise((resolve, reject) => {
    FORM_REQUESTS[endpoint](server, client, authentication, form, {
      // The settings and discovery have already decided where HTTP will do.
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- marked so only to stand out
      [oauth.allowInsecureRequests]: true,
      [oauth.customFetch]: (_url, built) => {
        resolve(built);
        return Promise.resolve(new Response());
      },
    }).catch((cause: unknown) => {
      const reason = cause instanceof Error ? cause.message : "unknown reason";
      reject(new OAuth2Error("invalid_settings", `The request could not be built: ${reason}.`));
    });
  });
}
