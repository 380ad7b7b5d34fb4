import { MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { FakeServer, until } from "../../support/fake-server.js";
import { contentsOf } from "../../support/snapshot.js";

let server, storage;
const of = (organization) =>
  server.client({ storage, parameters: organization && { organization } });
const tokenOf = async (organization) => (await of(organization).getTokens())?.accessToken;

/** A record as the first release wrote it, which says nothing of whose it is. */
async function storeAsFirstRelease() {
  const scratch = new MemoryStorage();
  await server.client({ storage: scratch }).authorize();
  const [key] = await scratch.list("tokens-");
  const { version, grantId, id, issuedAt, tokens } = JSON.parse(await scratch.get(key));
  await storage.set(key, JSON.stringify({ version, grantId, id, issuedAt, tokens }));
}

beforeEach(() => {
  server = new FakeServer();
  storage = new MemoryStorage();
});

describe("clients that ask for different tokens", () => {
  it.each([[["a", "b", undefined]], [[undefined, "a", "b"]]])(
    "each keep their own, also through a sign-out of another: %j",
    async (order) => {
      for (const organization of order) await of(organization).authorize();
      expect(await Promise.all(order.map(tokenOf))).toEqual(["AT1", "AT2", "AT3"]);

      await of(order[0]).signOut();
      expect(await Promise.all(order.map(tokenOf))).toEqual([undefined, "AT2", "AT3"]);
      await of(order[1]).signOut();
      await of(order[1]).authorize();
      await of(order[0]).authorize();
      expect(await Promise.all(order.map(tokenOf))).toEqual(["AT5", "AT4", "AT3"]);
    },
  );

  it("each keep their own when they sign in at the same moment", async () => {
    server.approvesAtOnce = false;
    const order = ["a", undefined, "b"];
    const signingIn = Promise.all(order.map((organization) => of(organization).getAccessToken()));
    await until(() => server.windows.length === 3);
    for (const approve of server.windows) approve();

    const tokens = await signingIn;
    expect(new Set(tokens).size).toBe(3);
    expect(await Promise.all(order.map(tokenOf))).toEqual(tokens);
  });
});

describe("a record of the first release", () => {
  beforeEach(storeAsFirstRelease);

  it.each([
    ["a", "b"],
    ["a", undefined],
    [undefined, "b"],
  ])("belongs to the first client that opens it (%s), and not to %s", async (first, second) => {
    const [key] = await storage.list("tokens-");
    expect([await tokenOf(first), await tokenOf(second)]).toEqual(["AT1", undefined]);
    await of(first).refresh();
    expect(await storage.get(key)).toContain("RT2");
  });

  it("opens in a store that cannot be written to", async () => {
    const before = await contentsOf(storage);
    vi.spyOn(storage, "set").mockRejectedValue(new Error("EROFS"));
    const [client, failed] = [of("a"), vi.fn()];
    client.on("failed", failed);

    expect(await client.getAccessToken()).toBe("AT1");
    expect(failed).not.toHaveBeenCalled();
    expect(await contentsOf(storage)).toEqual(before);
  });
});
