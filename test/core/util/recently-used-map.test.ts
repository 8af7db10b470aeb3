import { expect, test } from "bun:test";
import fc from "fast-check";
import { RecentlyUsedMap } from "../../../src/core/util/recently-used-map.ts";

test("an entry outlasts its lifetime in lookups, and is gone once other keys have filled the map twice", () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 5 }),
    fc.array(fc.nat(12), { size: "large" }),
    (life, keys) => {
      const map = new RecentlyUsedMap(life, life);
      const lastAsked = new Map();
      for (const [now, key] of keys.entries()) {
        const others = now - (lastAsked.get(key) ?? Number.NEGATIVE_INFINITY) - 1;
        const found = map.get(key);
        if (others < life) expect(found).toBe(`value ${key}`);
        if (!lastAsked.has(key) || new Set(keys.slice(now - others, now)).size >= 2 * life)
          expect(found).toBeUndefined();
        if (found === undefined) map.set(key, `value ${key}`);
        lastAsked.set(key, now);
      }
    },
  );
  fc.assert(property, { seed: 1 });
});

test("more keys than its lifetime all stay while they take turns, and go when they are no longer used", () => {
  const map = new RecentlyUsedMap(10, 100);
  const misses = (keys) => keys.filter((key) => !map.get(key) && !map.set(key, true)).length;
  const keys = [...Array(50).keys()];
  for (let round = 0; round < 3; round++) misses(keys);
  expect([1, 2, 3, 4, 5, 6, 7, 8, 9].map(() => misses(keys))).toEqual(Array(9).fill(0));
  misses(Array(1000).fill("other"));
  expect(misses(keys)).toBe(50);
});

test("clearing leaves nothing, old or young", () => {
  const map = new RecentlyUsedMap(1);
  for (const key of ["old", "young"]) if (!map.get(key)) map.set(key, true);
  map.clear();
  expect([map.get("young"), map.get("old")]).toEqual([undefined, undefined]);
});
