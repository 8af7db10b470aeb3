import { expect, test } from "bun:test";
import { History } from "../../src/status/history.ts";
import { chartPoints, currentRate, timeToDrain, timeToFill } from "../../src/status/trends.ts";
import { manualClock } from "../support/manual-clock.ts";
import { snapshot } from "./support.ts";

/** Samples ten seconds apart. */
const samples = (counter, ...values) => values.map((value, index) => ({ time: index * 10_000, [counter]: value }));

test("a rate is that of the last seconds, unless it is below 1 a second", () => {
  expect(currentRate(samples("rows", 0, 1000, 1050), "rows")).toBe(5);
  expect(currentRate(samples("rows", 0, 1000, 1000), "rows")).toBe(0);
  expect(currentRate(samples("rows", 0, 1, 1), "rows")).toBe(0.05);
  expect(currentRate(samples("rows", 7), "rows")).toBe(0);
});

test("a chart point has the rates since the latest sample that is a window older", () => {
  const uneven = [0, 2, 4, 10, 12, 30].map((s) => ({ time: s * 1000, received: s * s, rows: 3 * s, queued: s }));
  const points = [
    [2000, 2, 3, 2],
    [4000, 4, 3, 4],
    [10_000, 12, 3, 10],
    [12_000, 16, 3, 12],
    [30_000, 42, 3, 30],
  ];
  expect(chartPoints(uneven, 0)).toEqual(points);
  expect(chartPoints(uneven, 10_000)).toEqual(points.slice(3));
  expect(chartPoints([], 0)).toEqual([]);
});

test("the time to drain counts from the end of the outage", () => {
  const now = snapshot({ messages: { queued: 800 } });
  expect(timeToDrain(samples("queued", 100, 500, 1000, 900, 800), now)).toBe(80_000);
  expect(timeToDrain(samples("queued", 600, 700, 800), now)).toBeUndefined();
});

test("the outage that fits is bounded by the cap or by the disk, and ignores deleted files", () => {
  const growing = samples("diskBytes", 0, 1000, 200, 1200);
  const queue = { maxBytes: 10_000, diskBytes: 1200, backlogBytes: 1000 };
  expect(timeToFill(growing, snapshot({ queue }))).toBe(90_000);
  expect(timeToFill(growing, snapshot({ queue: { ...queue, freeDiskBytes: 800 } }))).toBe(10_000);
  expect(timeToFill(samples("diskBytes", 5, 5), snapshot())).toBeUndefined();
});

test("the history keeps half an hour at one sample a second, however often it is asked", async () => {
  const clock = manualClock();
  const history = new History(clock, { snapshot: async () => snapshot() });
  for (let n = 0; n < 10_000; n++) {
    await history.sample();
    clock.advance(250);
  }
  expect(history.samples).toHaveLength(1801);
});
