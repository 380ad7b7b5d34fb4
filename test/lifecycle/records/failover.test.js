import { MemoryStorage } from "grantline";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { FakeServer, HOUR, idle, sleepFor, useFakeClock } from "../../support/fake-server.js";
import { snapshotOf } from "../../support/snapshot.js";

let server, storage, oauth2;
const another = () => server.client({ storage });

beforeEach(async () => {
  useFakeClock();
  server = new FakeServer();
  storage = new MemoryStorage();
  oauth2 = another();
  await oauth2.authorize();
});

describe("when the store goes back to an older record", () => {
  it("the client that replaced it spends its own refresh token", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.refresh();
    await failOver();
    sleepFor(HOUR);

    expect(await oauth2.getAccessToken()).toBe("AT3");
    expect(server.refreshes).toEqual(["RT1", "RT2"]);
  });

  it("a client that reads it writes the newer one again, even if it never saw that older one", async () => {
    const writer = another();
    await writer.refresh();
    const failOver = await snapshotOf(storage);
    await writer.refresh();
    await oauth2.getTokens();
    await failOver();

    expect((await oauth2.getTokens()).refreshToken).toBe("RT3");
    await idle();
    expect((await another().refresh()).accessToken).toBe("AT4");
  });

  it("the newest of several clients' records wins, whichever of them writes first", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.refresh();
    const newest = another();
    await newest.refresh();
    await failOver();
    for (const client of [oauth2, newest, oauth2]) await client.getTokens().then(idle);

    expect((await oauth2.getTokens()).refreshToken).toBe("RT3");
    expect((await another().getTokens()).refreshToken).toBe("RT3");
  });

  it("an earlier user does not come back", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.authorize({ force: true });
    await failOver();
    await another().refresh();
    expect((await oauth2.getTokens()).accessToken).toBe("AT2");
  });

  it("a sign-out is not undone", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.forgetTokens();
    await failOver();

    expect(await oauth2.getTokens()).toBeUndefined();
    await idle();
    expect(await another().getTokens()).toBeUndefined();
  });

  it("an earlier sign-out does not end the sign-in that followed it", async () => {
    await oauth2.forgetTokens();
    await oauth2.authorize();
    const failOver = await snapshotOf(storage);
    await oauth2.forgetTokens();
    await oauth2.authorize();
    await failOver();
    expect((await oauth2.refresh()).accessToken).toBe("AT4");
    expect(server.refreshes).toEqual(["RT3"]);
  });

  it("the newer token is not spent without the lock, since others may have read it", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.refresh();
    await failOver();
    vi.spyOn(storage, "lock").mockRejectedValue(new Error("EIO"));
    await expect(oauth2.refresh()).rejects.toMatchObject({ code: "storage_unavailable" });
    expect(server.refreshes).toEqual(["RT1"]);
  });

  it("signOut() revokes the newer tokens", async () => {
    const failOver = await snapshotOf(storage);
    await oauth2.refresh();
    await failOver();
    await oauth2.signOut();
    expect(server.revoked).toEqual(["RT2", "AT2"]);
  });
});
