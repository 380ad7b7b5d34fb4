type Reply = Record<string, unknown>;

/**
 * For a server that reports a dead refresh token under a code that it also uses for a faulty
 * request or client. Listing that code as dead would sign people out over a wrong secret.
 */
export function nameDeadToken(reply: Reply): Reply {
  const { error, error_description: description } = reply;
  const isShared = error === "invalid_request" || error === "unauthorized_client";
  return isShared && /invalid refresh.token|refresh.token is invalid/i.test(String(description))
    ? { ...reply, error: "invalid_grant" }
    : reply;
}
