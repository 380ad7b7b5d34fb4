import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { startServer } from "./http.js";

/** `startServer`, closed when the test ends. */
export async function serve(handler) {
  const server = await startServer(handler);
  onTestFinished(server.close);
  return server;
}

/** An empty folder, removed when the test ends. */
export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "grantline-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** A promise settled from outside, with which a test decides the order of a race. */
export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** The error that a promise rejects with. */
export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error("Expected a rejection")),
    (error) => error,
  );
}

export function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function pretendPlatform(value) {
  const real = Object.getOwnPropertyDescriptor(process, "platform");
  Object.defineProperty(process, "platform", { value });
  onTestFinished(() => Object.defineProperty(process, "platform", real));
}
