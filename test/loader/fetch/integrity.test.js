import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { inTurn, redirectTo, REFUSED, setUp } from "../fixture.js";

const hash = (name, text, encoding = "base64") =>
  `${name}-${createHash(name).update(text).digest(encoding)}`;

it("is checked on the final response alone", async () => {
  const { api, loader } = await setUp(inTurn(REFUSED, redirectTo("/b"), { body: "hi" }));
  const response = await loader.fetch("/a", { integrity: hash("sha256", "hi") });
  expect([await response.text(), response.url]).toEqual(["hi", `${api.url}/b`]);
});

it.each([
  [true, hash("sha384", "hi", "base64url")],
  [true, `${hash("sha256", "other")} ${hash("sha256", "hi")}`],
  [true, `${hash("sha256", "other")} ${hash("sha512", "hi")}`],
  [true, "md5-unknown"],
  [false, hash("sha256", "other")],
  [false, `${hash("sha256", "hi")} ${hash("sha512", "other")}`],
])("gives %s, as fetch does (%#)", async (passes, integrity) => {
  const { api, loader } = await setUp(() => ({ body: "hi" }));
  const tryWith = (send) => send(api.url, { integrity }).then(Boolean, () => false);
  expect([await tryWith(loader.fetch), await tryWith(fetch)]).toEqual([passes, passes]);
});
