import { calculatePKCECodeChallenge, generateRandomCodeVerifier } from "oauth4webapi";

/** One use of PKCE (RFC 7636), as parameters to spread into the two requests. */
export interface Pkce {
  /** `code_challenge` and its method, S256, for the request that starts the grant. */
  readonly challenge: Readonly<Record<"code_challenge" | "code_challenge_method", string>>;
  /** `code_verifier`, for the token request. */
  readonly verifier: Readonly<Record<"code_verifier", string>>;
}

export function createPkce(): Promise<Pkce> {
  return pkceOf(generateRandomCodeVerifier());
}

export async function pkceOf(verifier: string): Promise<Pkce> {
  return {
    challenge: {
      code_challenge: await calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
    },
    verifier: { code_verifier: verifier },
  };
}
