import { expect, test } from "bun:test";
import fc from "fast-check";
import { CompactMap, keyHash } from "../../../src/core/util/compact-map.ts";

test("any sequence of changes gives what a Map gives, in the same order", () => {
  const step = fc.tuple(fc.nat(99), fc.nat(120), fc.boolean());
  const steps = fc.array(step, { size: "max", maxLength: 1500 });
  const property = fc.property(steps, fc.constantFrom(1, 5, 40, 1000), (all, limit) => {
    const [map, expected] = [new CompactMap(limit), new Map()];
    for (const [index, [action, number, hasHash]] of all.entries()) {
      const key = ["", "é", "温度/"][number % 3] + (number || "");
      const hash = hasHash ? keyHash(key) : undefined;
      if (action < 60) {
        if (!expected.has(key) && expected.size === limit) expected.delete(expected.keys().next().value);
        expected.set(key, index);
        map.set(key, index, hash);
      } else if (action < 90) for (const one of [map, expected]) one.delete(key);
      else if (action === 99 && number < 20) for (const one of [map, expected]) one.clear();
      const bytes = Buffer.from(key, "latin1");
      if (number % 3 === 1 && map.getByBytes(bytes, 0, bytes.length) !== expected.get(key)) return false;
      if (map.get(key, hash) !== expected.get(key) || map.has(key) !== expected.has(key)) return false;
    }
    expect([map.size, [...map], map.values()]).toEqual([expected.size, [...expected], [...expected.values()]]);
    expect([...expected.keys()].map((key) => map.get(key))).toEqual([...expected.values()]);
    return true;
  });
  fc.assert(property, { seed: 1 });
});

test.each([1, 9, 30_000])("each of %p keys is found by its bytes, and no other key is", (count) => {
  const map = new CompactMap();
  for (let number = 0; number < count; number++) map.set(`\xe9/${2 * number}`, 2 * number);
  const found = Array.from({ length: 2 * count }, (_, number) => {
    const bytes = Buffer.from(`--\xe9/${number}1`, "latin1");
    return map.getByBytes(bytes, 2, bytes.length - 1);
  });
  expect(found).toEqual(found.map((_, number) => (number % 2 === 0 ? number : undefined)));
});

test("keys can be changed and deleted while it is listed", () => {
  const map = new CompactMap();
  for (let number = 0; number < 100; number++) map.set(String(number), number);
  for (const [key, value] of map) {
    map.set(key, -value);
    map.delete(String(value + 1));
  }
  expect(map.values()).toEqual(Array.from({ length: 50 }, (_, half) => -2 * half));
});
