import { beforeEach, expect, it, vi } from "vitest";
import { ReleaseWindow } from "../../../src/loader/queue/release-window.ts";

beforeEach(() => void vi.useFakeTimers());

/** A window with an endless queue behind it. `slots` are the requests in flight. */
function release() {
  const slots = [];
  const fill = () => {
    while (window.hasRoom) slots.push(window.take());
  };
  const window = new ReleaseWindow(fill);
  fill();
  return slots;
}

it("lets one out for each that is answered", () => {
  const slots = release();
  for (let n = 0; n < 1000; n++) slots.shift()();
  expect(slots).toHaveLength(128);
});

it("widens when nothing is answered", () => {
  const slots = release();
  vi.advanceTimersByTime(250);
  expect(slots).toHaveLength(256);
});

it("does not leave the queue to one lane while long polls hold the others", () => {
  const slots = release();
  const widths = [];
  for (let tick = 0; tick < 4; tick++) {
    slots.pop()();
    vi.advanceTimersByTime(250);
    widths.push(slots.length);
  }
  expect(widths).toEqual([128, 128, 128, 256]);
});

it("creeps past its ceiling rather than wait for ever", () => {
  const slots = release();
  vi.advanceTimersByTime(5000);
  const atCeiling = slots.length;
  vi.advanceTimersByTime(1000);
  expect(atCeiling).toBeLessThan(2100);
  expect(slots).toHaveLength(atCeiling + 4);
});
