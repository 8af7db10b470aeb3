import { expect, test } from "bun:test";
import fc from "fast-check";
import { Planner } from "../../../src/core/forward/planner.ts";

function take(planner, queueEnd, batchSize) {
  const planned = planner.next(queueEnd);
  if (!planned) return undefined;
  const next = Math.min(planned.range[1], planned.range[0] + batchSize);
  planner.take(planned, next);
  return [planned.kind, planned.range[0], next];
}

test("in_order sends the backlog oldest first, and leaves out what is passed or skipped", () => {
  const taken = [
    [25, 30],
    [0, 20],
  ];
  const planner = new Planner(taken, "in_order", 45);
  expect([1, 2, 3, 4].map(() => take(planner, 45, 10))).toEqual([
    ["backlog", 20, 25],
    ["backlog", 30, 40],
    ["backlog", 40, 45],
    undefined,
  ]);
});

test("live_first starts with the newest, and alternates with the backlog", () => {
  const planner = new Planner([], "live_first", 5000);
  expect([5000, 5003, 5003, 5003, 5003].map((end) => take(planner, end, 500))).toEqual([
    ["live", 4900, 5000],
    ["backlog", 0, 500],
    ["live", 5000, 5003],
    ["backlog", 500, 1000],
    ["backlog", 1000, 1500],
  ]);
});

test("either order takes every message exactly once, however they arrive", () => {
  const arrivals = fc.array(fc.tuple(fc.nat(300), fc.integer({ min: 1, max: 60 })), { maxLength: 200, size: "max" });
  fc.assert(
    fc.property(fc.constantFrom("in_order", "live_first"), fc.nat(500), arrivals, (order, backlog, steps) => {
      let end = backlog;
      const planner = new Planner([], order, end);
      const batches = steps.map(([arrived, batchSize]) => {
        end += arrived;
        return take(planner, end, batchSize);
      });
      while (planner.next(end)) batches.push(take(planner, end, 1000));
      const taken = batches.filter(Boolean).sort((a, b) => a[1] - b[1]);
      expect([...taken.map(([, from]) => from), end]).toEqual([0, ...taken.map(([, , to]) => to)]);
    }),
    { seed: 1, numRuns: 100 },
  );
});
