import { expect, spyOn, test } from "bun:test";
import { Tail } from "../../src/core/forward/tail/tail.ts";
import { Committer } from "../../src/core/storage/queue/committer.ts";
import { simulate } from "./simulate.ts";

const SEEDS = 300;
const GROUP = 50;

async function firstLoss() {
  for (let seed = 0; seed < SEEDS; seed++) {
    if ((await simulate(seed)).verdicts.some((verdict) => verdict.startsWith("lost"))) return seed;
  }
}

for (let from = 0; from < SEEDS; from += GROUP) {
  test(`seeds ${from} to ${from + GROUP - 1} keep every promise`, async () => {
    for (let seed = from; seed < from + GROUP; seed++) {
      const { verdicts, acknowledged } = await simulate(seed);
      expect(verdicts, `Replay it with: npm run simulate -- ${seed}`).toEqual([]);
      expect(acknowledged).toBeGreaterThan(0);
    }
  });
}

test("it catches an ack sent before the sync, and the failing seed replays exactly", async () => {
  using _eager = spyOn(Committer.prototype, "afterSync").mockImplementation((run) => queueMicrotask(run));
  const seed = await firstLoss();
  expect(seed).toBeNumber();
  expect(await simulate(seed)).toEqual(await simulate(seed));
});

test("it catches a gateway that trusts IoTDB's confirmations", async () => {
  using _trusting = spyOn(Tail.prototype, "startResend").mockImplementation(() => {});
  expect(await firstLoss()).toBeNumber();
});
