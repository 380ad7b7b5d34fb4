// Stand-ins for Electron, after the reference in Electron 45's electron.d.ts. Where that is silent,
// `net` follows lib/common/api/net-client-request.ts in Electron's source.
import { EventEmitter } from "node:events";
import { request as httpRequest } from "node:http";
import { Readable } from "node:stream";
import { vi } from "vitest";

/** Emits an event whose first argument can be prevented, and says whether it was. */
export function emitPreventable(emitter, name, ...rest) {
  let prevented = false;
  emitter.emit(name, { preventDefault: () => (prevented = true) }, ...rest);
  return prevented;
}

/** As `emitPreventable`, with the details on the event and none of the deprecated arguments. */
export function emitNavigation(webContents, name, url, isMainFrame = true) {
  let prevented = false;
  webContents.emit(name, { url, isMainFrame, preventDefault: () => (prevented = true) });
  return prevented;
}

export function fakeApp({ hasLock = true } = {}) {
  return Object.assign(new EventEmitter(), { hasSingleInstanceLock: () => hasLock });
}

/** `onLoad(url, window)` is told of each page that is loaded. */
export function fakeWindows(onLoad) {
  const sessions = {};
  const fromPartition = (name) =>
    (sessions[name] ??= {
      clearData: vi.fn(async () => undefined),
      clearAuthCache: vi.fn(async () => undefined),
      setPermissionRequestHandler: vi.fn(),
      setPermissionCheckHandler: vi.fn(),
    });

  class BrowserWindow extends EventEmitter {
    #destroyed = false;
    webContents = Object.assign(new EventEmitter(), {
      setUserAgent: vi.fn(),
      setWindowOpenHandler: vi.fn(),
    });

    constructor(options) {
      super();
      this.options = options;
    }
    /** Rejects, as Electron's does when the first page is left before it has loaded. */
    async loadURL(url) {
      onLoad(url, this);
      throw Object.assign(new Error("ERR_ABORTED (-3)"), { code: "ERR_ABORTED" });
    }
    isDestroyed() {
      return this.#destroyed;
    }
    destroy() {
      if (this.#destroyed) throw new TypeError("Object has been destroyed");
      this.#destroyed = true;
      this.emit("closed");
    }
  }
  return { BrowserWindow, session: { fromPartition } };
}

/** `state.tag` names the key in use, as in Chromium: on Linux, "v10" is the publicly known one. */
export function fakeSafeStorage(api, state) {
  const scramble = (bytes) => bytes.map((byte) => byte ^ 0x5a);
  const encrypt = (text) => {
    if (!state.tag) throw new Error("Encryption is not available.");
    return Buffer.concat([Buffer.from(state.tag), scramble(Buffer.from(text))]);
  };
  const decrypt = (bytes) => {
    if (!Buffer.isBuffer(bytes)) throw new TypeError("Expected a buffer");
    if (bytes.toString("latin1", 0, 3) !== state.tag) throw new Error("Error while decrypting");
    return scramble(bytes.subarray(3)).toString();
  };
  const methods = {
    sync: {
      isEncryptionAvailable: () => Boolean(state.tag),
      encryptString: encrypt,
      decryptString: decrypt,
    },
    async: {
      isAsyncEncryptionAvailable: async () => Boolean(state.tag),
      encryptStringAsync: async (text) => encrypt(text),
      decryptStringAsync: async (bytes) => ({ result: decrypt(bytes), shouldReEncrypt: false }),
    },
  };
  return { ...methods[api], getSelectedStorageBackend: () => state.backend ?? "gnome_libsecret" };
}

/** `net.request`, over node:http. */
export function fakeNet() {
  return { request: vi.fn((options) => new ClientRequest(options)) };
}

class ClientRequest extends EventEmitter {
  chunkedEncoding = false;
  #options;
  #wire;
  #message;
  #aborted = false;
  #wasWritten = false;

  constructor(options) {
    super();
    this.#options = options;
    this.#send(options.url);
  }
  write(chunk, _encoding, callback) {
    if (!this.chunkedEncoding) throw new Error("Electron would hold the whole body in memory");
    this.#wasWritten = true;
    this.#wire.write(chunk, callback);
  }
  end(chunk) {
    if (this.chunkedEncoding && !this.#wasWritten) throw new Error("Electron would throw uncaught");
    if (["content-length", "host"].some((name) => name in this.#options.headers)) {
      setImmediate(() => this.#die(new Error("net::ERR_INVALID_ARGUMENT")));
    } else this.#wire.end(chunk);
  }
  abort() {
    this.#die();
  }

  #send(url) {
    const { method, headers } = this.#options;
    this.#wire = httpRequest(url, { method, headers, agent: false }, (reply) => {
      if (reply.headers.location) this.#redirect(new URL(reply.headers.location, url).href, reply);
      else if ([401, 407].includes(reply.statusCode)) this.#login(url, reply);
      else this.#respond(reply);
    });
    this.#wire.on("error", ({ code }) => {
      this.#die(new Error(`net::ERR_CONNECTION_${code === "ECONNREFUSED" ? "REFUSED" : "RESET"}`));
    });
  }
  #login(url, reply) {
    const answer = (username, password) => {
      if (username === undefined) return this.#respond(reply);
      const authorization = `Basic ${btoa(`${username}:${password}`)}`;
      this.#options.headers["proxy-authorization"] = authorization;
      reply.resume();
      this.#send(url);
      this.#wire.end();
    };
    if (!this.emit("login", { isProxy: reply.statusCode === 407 }, answer)) answer();
  }
  #redirect(url, reply) {
    const { redirect, method } = this.#options;
    if (redirect === "error") return this.#die(new Error("Attempted to redirect"));
    this.emit("redirect", reply.statusCode, method, url, reply.headersDistinct);
    if (redirect === "manual") return this.#die(new Error("Redirect was cancelled"));
    reply.resume();
    this.#send(url);
    this.#wire.end();
  }
  #respond(reply) {
    const asUtf8 = (text) => Buffer.from(text, "latin1").toString();
    const { statusCode } = reply;
    const statusMessage = asUtf8(reply.statusMessage);
    const headers = JSON.parse(asUtf8(JSON.stringify(reply.headers)));
    const message = new Readable({ read: () => reply.resume() });
    reply.on("data", (chunk) => message.push(chunk) || reply.pause());
    reply.on("end", () => message.push(null));
    reply.on("error", () => this.#die(new Error("net::ERR_CONNECTION_RESET")));
    this.#message = Object.assign(message, { statusCode, statusMessage, headers });
    this.emit("response", message);
  }
  #die(error) {
    if (this.#aborted) return;
    this.#aborted = true;
    this.#wire.destroy();
    this.#message?.destroy(error);
    if (error) this.emit("error", error);
  }
}
