/** Behaves as keytar does on gnome-keyring: when locked, reads are empty and writes fail. */
export function fakeKeytar(entries = new Map()) {
  const keytar = {
    entries,
    state: "unlocked",
    async getPassword(service, account) {
      if (keytar.state === "absent") throw new Error("Cannot autolaunch D-Bus without X11");
      return keytar.state === "locked" ? null : (entries.get(`${service}/${account}`) ?? null);
    },
    async setPassword(service, account, password) {
      if (keytar.state === "absent") throw new Error("Cannot autolaunch D-Bus without X11");
      if (keytar.state === "locked")
        throw new Error("Cannot create an item in a locked collection");
      // The limit of Windows' Credential Manager.
      if (Buffer.byteLength(password) > 2560) throw new Error("The stub received bad data.");
      entries.set(`${service}/${account}`, password);
    },
    async deletePassword(service, account) {
      return keytar.state === "unlocked" && entries.delete(`${service}/${account}`);
    },
  };
  return keytar;
}

/** Hides text from a search, and authenticates nothing. */
export const toyCipher = {
  encrypt: (plaintext) => Buffer.from(plaintext).map((byte) => byte ^ 0x5a),
  decrypt: async (bytes) => Buffer.from(bytes.map((byte) => byte ^ 0x5a)).toString(),
};
