import { expect, it, vi } from "vitest";
import { deferred, failureOf, times } from "../../support/helpers.js";
import { inTurn, OK, REFUSED, setUp, streamOf, until } from "../fixture.js";

const LOCKED = { status: 423 };
const appliesTo = ({ response }) => response?.status === 423;
const paths = (api) => api.requests.map(({ path }) => path);

it("acts once for all that hit it, early or late, and pauses the rest", async () => {
  const [unlocking, late] = [deferred(), deferred()];
  let locked = true;
  const action = vi.fn(async () => (locked = await unlocking.promise));
  const { api, loader } = await setUp(
    async ({ path }) => {
      const reply = locked ? LOCKED : OK;
      if (path === "/late") await late.promise;
      return reply;
    },
    { reactors: [{ appliesTo, action }] },
  );
  const hits = times(5, () => loader.fetch("/hit"));
  const straggler = loader.fetch("/late");
  await until(() => loader.waiting === 5 && api.requests.length === 6);
  const paused = [loader.fetch("/paused"), loader.fetch("/paused", { auth: false })];
  expect(loader.waiting).toBe(7);

  unlocking.resolve(false);
  const responses = await Promise.all([...hits, ...paused]);
  late.resolve();
  expect([...responses, await straggler].map(({ status }) => status)).toEqual(times(8, () => 200));
  expect(paths(api).filter((path) => path === "/paused")).toHaveLength(2);
  expect(action).toHaveBeenCalledOnce();
});

it.each([
  [undefined, 2],
  [3, 4],
])("with maxRetries %s, gives up after %i attempts", async (maxRetries, attempts) => {
  const action = vi.fn();
  const { api, loader } = await setUp(() => LOCKED, {
    reactors: [{ appliesTo, action, maxRetries }],
  });
  expect((await loader.fetch("/")).status).toBe(423);
  expect([api.requests.length, action.mock.calls.length]).toEqual([attempts, attempts - 1]);
});

it("reacts to an error too, and only the first that applies acts", async () => {
  const actions = times(3, () => vi.fn());
  const failed = ({ error }) => error?.code === "network_error";
  const reactors = [appliesTo, failed, failed].map((appliesTo, n) => ({
    appliesTo,
    action: actions[n],
  }));
  const { loader } = await setUp(
    inTurn((_, response) => void response.destroy(), OK),
    { reactors },
  );
  expect((await loader.fetch("/")).status).toBe(200);
  expect(actions.map(({ mock }) => mock.calls.length)).toEqual([0, 1, 0]);
});

it("fails those who needed an action that throws, and lets the others go on", async () => {
  const acting = deferred();
  const action = vi.fn(() => acting.promise);
  const { loader } = await setUp(inTurn(LOCKED, OK), { reactors: [{ appliesTo, action }] });
  const hit = failureOf(loader.fetch("/"));
  await until(() => action.mock.calls.length);
  const other = loader.fetch("/");
  acting.reject("no key");
  expect(await hit).toMatchObject({ code: "hook_failed", cause: "no key" });
  expect((await other).status).toBe(200);
});

it("lets the action use the loader, even through a refresh and its own condition", async () => {
  const action = async () => {
    await loader.fetch("/at-once");
    await new Promise(setImmediate);
    await loader.fetch("/unlock");
  };
  const { api, loader } = await setUp(inTurn(LOCKED, LOCKED, REFUSED, OK), {
    reactors: [{ appliesTo, action }],
  });
  expect((await loader.fetch("/a")).status).toBe(200);
  expect(paths(api)).toEqual(["/a", "/at-once", "/unlock", "/unlock", "/a"]);
});

it("lets a request leave an action that takes too long", async () => {
  const controller = new AbortController();
  const action = () => new Promise(() => controller.abort("why"));
  const { loader } = await setUp(() => LOCKED, { reactors: [{ appliesTo, action }] });
  await expect(loader.fetch("/", { signal: controller.signal })).rejects.toBe("why");
  expect(loader.waiting).toBe(0);
});

it("acts for a stream, which is not sent again", async () => {
  const action = vi.fn();
  const { loader } = await setUp(inTurn(LOCKED, OK), { reactors: [{ appliesTo, action }] });
  expect((await loader.fetch("/", { method: "PUT", body: streamOf("x") })).status).toBe(423);
  expect(action).toHaveBeenCalledOnce();
});
