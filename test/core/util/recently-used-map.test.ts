import { expect, test } from "bun:test";
import fc from "fast-check";
import { RecentlyUsedMap } from "../../../src/core/util/recently-used-map.ts";

test("an entry outlasts its lifetime in lookups, and is gone after twice that", () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 5 }),
    fc.array(fc.nat(12), { size: "large" }),
    (life, keys) => {
      const map = new RecentlyUsedMap(life);
      const lastAsked = new Map();
      for (const [now, key] of keys.entries()) {
        const others = now - (lastAsked.get(key) ?? Number.NEGATIVE_INFINITY) - 1;
        const found = map.get(key);
        if (others < life) expect(found).toBe(`value ${key}`);
        if (others >= 2 * life) expect(found).toBeUndefined();
        if (found === undefined) map.set(key, `value ${key}`);
        lastAsked.set(key, now);
      }
    },
  );
  fc.assert(property, { seed: 1 });
});

test("clearing leaves nothing, old or young", () => {
  const map = new RecentlyUsedMap(1);
  for (const key of ["old", "young"]) if (!map.get(key)) map.set(key, true);
  map.clear();
  expect([map.get("young"), map.get("old")]).toEqual([undefined, undefined]);
});
