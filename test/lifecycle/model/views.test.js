import fc from "fast-check";
import { it } from "vitest";
import { ACCOUNTS, APIS, ViewsWorld } from "./views-world.js";

const RUNS = Number(process.env.MODEL_RUNS ?? 60);

const oneOf = fc.constantFrom;
const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const onView = (name) => step(name, fc.nat(2), oneOf(...ACCOUNTS), oneOf(...APIS));
const hold = step(
  "hold",
  oneOf("tokenRequest", "tokenReply", "apiReply", "read", "write"),
  fc.nat(3),
);

const moves = [
  [6, onView("request")],
  [2, step("storm")],
  [2, onView("refresh")],
  [2, onView("signOut")],
  [2, onView("refuse")],
  [2, onView("failOver")],
  [1, step("wrongClock"), onView("request")],
  [1, step("withdrawConsent", oneOf(...ACCOUNTS))],
  [2, step("outage", oneOf(true, false, false))],
  [2, step("expire")],
  [3, step("expire"), hold, step("storm")],
  [3, hold],
  [5, step("release", fc.nat(3))],
];

it(
  "the rules hold for several accounts and APIs in several processes",
  { timeout: RUNS * 1000 },
  () => {
    const move = fc.oneof(
      ...moves.map(([weight, ...steps]) => ({ weight, arbitrary: fc.tuple(...steps) })),
    );
    const script = fc.array(move, { maxLength: 20, size: "max" });
    return fc.assert(
      fc.asyncProperty(oneOf(1, 2, 3), script, (processes, steps) =>
        new ViewsWorld(processes).play(steps.flat()),
      ),
      { numRuns: RUNS },
    );
  },
);
