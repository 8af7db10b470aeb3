import { expect, test } from "bun:test";
import fc from "fast-check";
import { RangeSet } from "../../../src/core/util/range-set.ts";

const step = fc.tuple(fc.boolean(), fc.nat(40), fc.nat(40));

test("agrees with a plain set of numbers", () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const ranges = new RangeSet();
      const plain = new Set();
      for (const [adds, from, to] of steps) {
        ranges[adds ? "add" : "remove"]([from, to]);
        for (let seq = from; seq < to; seq++) plain[adds ? "add" : "delete"](seq);
      }
      const all = Array.from({ length: 42 }, (_, seq) => seq);
      const gapFrom = all.find((seq) => !plain.has(seq));
      expect(all.filter((seq) => ranges.has(seq))).toEqual(all.filter((seq) => plain.has(seq)));
      expect(ranges.size).toBe(plain.size);
      expect(ranges.first).toBe(Math.min(...plain));
      expect(ranges.end).toBe(Math.max(-1, ...plain) + 1);
      expect(ranges.firstGap()).toEqual([gapFrom, Math.min(...[...plain].filter((seq) => seq > gapFrom))]);
      expect(ranges.ranges.length).toBe(all.filter((seq) => plain.has(seq) && !plain.has(seq - 1)).length);
    }),
    { seed: 1, numRuns: 300 },
  );
});
