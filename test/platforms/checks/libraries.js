import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { transform } from "esbuild";
import { startServer } from "../../support/http.js";
import { startProxy } from "../../support/proxy.js";
import { run } from "../support/processes.js";
import { sampleFrom } from "../../support/samples.js";

/** Runs a recipe against an API that refuses the first upload to each path. Gives what it took. */
async function uploadsBy({ folder: cwd, bin, env }, defer, library, name) {
  const [tokensByPath, uploads] = [new Map(), {}];
  let issued = 0;
  const server = await startServer(async ({ path, headers, body }, response) => {
    if (path === "/token") return { json: { access_token: `token-${++issued}`, expires_in: 3600 } };
    if (!tokensByPath.has(path)) {
      tokensByPath.set(path, headers.authorization);
      return path === "/reset" ? void response.destroy() : { status: 401 };
    }
    const received = new Response(body, { headers });
    const reading = headers["content-type"]?.includes("json")
      ? received.json().then(({ file }) => file)
      : received.formData().then((form) => form.get("file").text());
    uploads[path] = await reading.catch(() => `unreadable: ${body}`);
    return {};
  });
  defer(server.close);

  const sample = sampleFrom("reference/loader.md", library).replace(
    "https://api.example.com",
    server.url,
  );
  const { code } = await transform(`${sample}export default ${name};`, { loader: "ts" });
  writeFileSync(join(cwd, `${library}-recipe.js`), code);
  await run([bin("node"), "recipes.js", library, server.url], { cwd, env });
  return uploads;
}

const intact = (...paths) => Object.fromEntries(paths.map((path) => [`/${path}`, "content"]));

export const libraryChecks = {
  async "ky uploads through a 401, and retries a network error"(project, defer) {
    assert.deepEqual(
      await uploadsBy(project, defer, "ky", "viaKy"),
      intact("form", "json", "reset"),
    );
  },

  async "axios uploads every kind of form through a 401"(project, defer) {
    const uploads = await uploadsBy(project, defer, "axios", "viaAxios");
    assert.deepEqual(uploads, intact("form", "json", "package-form", "post-form"));
  },

  async "nock and msw see the requests behind a proxy, with proxy: false"(project, defer) {
    const { folder: cwd, bin } = project;
    const [proxy, server] = [await startProxy(), await startServer(() => ({ status: 400 }))];
    defer(() => Promise.all([proxy.close(), server.close()]));
    const env = { ...project.env, HTTPS_PROXY: proxy.url };
    const origin = server.url.replace("http:", "https:");
    for (const library of ["nock", "msw"]) {
      const tokenWith = (setting) =>
        run([bin("node"), "mocked.js", library, origin, setting], { cwd, env });
      proxy.tunnels.length = 0;
      assert.equal(await tokenWith("false"), "mocked");
      assert.deepEqual(proxy.tunnels, []);
      await tokenWith("default");
      assert.notDeepEqual(proxy.tunnels, [], `${library} no longer needs the manual's advice.`);
    }
  },

  async "pnpm installs it with the manual's settings, and both addons load"(project) {
    const cwd = project.newFolder("pnpm");
    writeFileSync(join(cwd, "package.json"), '{ "private": true }');
    writeFileSync(join(cwd, "pnpm-workspace.yaml"), sampleFrom("recipes.md", "pnpm"));
    // It needs the developer's settings for the registry, but keeps its own files here.
    const folders = ["CACHE", "DATA", "STATE"].map((kind) => [`XDG_${kind}_HOME`, join(cwd, kind)]);
    const env = { ...process.env, ...Object.fromEntries(folders), PNPM_HOME: join(cwd, "pnpm") };
    await run([project.bin("pnpm"), "add", project.tarball], { cwd, env });

    const script = `
      const from = require("module").createRequire(fs.realpathSync("node_modules/grantline/package.json"));
      typeof from("@github/keytar").getPassword + " " + typeof from("fs-native-extensions").tryLock`;
    const load = [process.execPath, "--print", script];
    assert.equal(await run(load, { cwd, env: project.env }), "function function");
  },
};
