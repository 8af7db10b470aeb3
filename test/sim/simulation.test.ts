import { expect, test } from "bun:test";
import { simulate } from "./simulate.ts";

/** These include a long seed of each theme. */
const SEEDS = 500;
const GROUP = 100;

for (let from = 0; from < SEEDS; from += GROUP) {
  test(`seeds ${from} to ${from + GROUP - 1} keep every promise`, async () => {
    let acknowledged = 0;
    for (let seed = from; seed < from + GROUP; seed++) {
      const result = await simulate(seed);
      expect(result.verdicts, `Run it again with: npm run simulate -- ${seed}`).toEqual([]);
      acknowledged += result.acknowledged;
    }
    expect(acknowledged).toBeGreaterThan(10 * GROUP);
  });
}

test("a seed runs in exactly the same way each time", async () => {
  for (let seed = 0; seed < 14; seed++) expect(await simulate(seed)).toEqual(await simulate(seed));
});

test("a device that is stuck from the first batch on does not keep a full queue from draining", async () => {
  const { verdicts, trace } = await simulate(24126);
  expect(verdicts).toEqual([]);
  expect(trace.join()).toContain("IoTDB kept failing for root.sim.failing");
});
