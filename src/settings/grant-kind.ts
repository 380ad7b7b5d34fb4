import type { EndpointName } from "../protocol/metadata/endpoints.js";

/** The public `GrantTraits`, less the member that refers back to `OAuth2`. */
export interface GrantKind {
  readonly interactive?: boolean;
  readonly repeatable?: boolean;
  readonly grantType?: string;
  readonly endpoints?: readonly EndpointName[];
  readonly subject?: string;
  readonly ownSettings?: readonly string[];
}
