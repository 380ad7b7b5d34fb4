/** Each endpoint's member in server metadata. Its setting is its name followed by `Url`. */
export const METADATA_MEMBERS = {
  authorize: "authorization_endpoint",
  token: "token_endpoint",
  refresh: "token_endpoint",
  deviceAuthorize: "device_authorization_endpoint",
  backchannel: "backchannel_authentication_endpoint",
  par: "pushed_authorization_request_endpoint",
  registration: "registration_endpoint",
  revocation: "revocation_endpoint",
  introspection: "introspection_endpoint",
  userinfo: "userinfo_endpoint",
  jwks: "jwks_uri",
  endSession: "end_session_endpoint",
} as const satisfies Record<EndpointName, string>;

/** An endpoint of the authorization server. `token` is set by `tokenUrl`, and so on. */
export type EndpointName =
  | "authorize"
  | "token"
  | "refresh"
  | "deviceAuthorize"
  | "backchannel"
  | "par"
  | "registration"
  | "revocation"
  | "introspection"
  | "userinfo"
  | "jwks"
  | "endSession";

/** Values for every endpoint, beside values for single ones, filed under the endpoint's name. */
export type PerEndpoint<Value> = Readonly<Record<string, Value | Readonly<Record<string, Value>>>>;

/** The extras for one endpoint. A refresh is a token request, so it inherits those of `token`. */
export function extrasFor<Value extends string | readonly string[]>(
  extras: PerEndpoint<Value> | undefined,
  endpoint: EndpointName | undefined,
): Record<string, Value> {
  const groups = (endpoint === "refresh" ? ["token", endpoint] : [endpoint]).map(
    (name) => extras?.[name ?? ""],
  );
  const isValue = (value: unknown): value is Value =>
    typeof value === "string" || Array.isArray(value);
  return Object.fromEntries(
    [extras, ...groups]
      .flatMap((group) => (isValue(group) ? [] : Object.entries(group ?? {})))
      .filter((entry): entry is [string, Value] => isValue(entry[1])),
  );
}

/** Request parameters. An array repeats the parameter, and `undefined` leaves it out. */
export type RequestParameters = Readonly<Record<string, string | readonly string[] | undefined>>;

/** Merges parameters into a form, later ones over earlier ones. */
export function toForm(...layers: RequestParameters[]): URLSearchParams {
  const form = new URLSearchParams();
  for (const [name, value] of layers.flatMap((layer) => Object.entries(layer))) {
    if (value === undefined) continue;
    form.delete(name);
    for (const item of [value].flat()) form.append(name, item);
  }
  return form;
}

/** Adds a form to a URL's query, keeping what the URL already has (RFC 6749 section 3.1). */
export function withQuery(base: string, form: URLSearchParams): string {
  const url = new URL(base);
  for (const name of form.keys()) url.searchParams.delete(name);
  for (const [name, value] of form) url.searchParams.append(name, value);
  // Not every server reads "+" as a space.
  url.search = url.search.replaceAll("+", "%20");
  return url.href;
}
