import { expect, test } from "bun:test";
import fc from "fast-check";
import { filterCovers, isValidFilter, topicMatches } from "../../../src/core/model/topics.ts";

test.each([
  ["farm/#", "farm", true],
  ["farm/+", "farm", false],
  ["farm/+", "farm/", true],
  ["+/+", "/p1", true],
  ["+", "/p1", false],
  ["#", "$SYS/load", false],
  ["+/load", "$SYS/load", false],
  ["$SYS/#", "$SYS/load", true],
  ["Farm", "farm", false],
])("%s matching %s is %p", (filter, topic, matches) => {
  expect(topicMatches(filter, topic)).toBe(matches);
});

test("a wildcard must fill its level, and # must come last", () => {
  expect(["#", "+", "a/+/b/#", "/", "", "a#", "a/#/b", "a+/b", "a\0"].filter(isValidFilter)).toEqual([
    "#",
    "+",
    "a/+/b/#",
    "/",
  ]);
});

test("a filter that covers another matches all of its topics", () => {
  const levels = (...names) =>
    fc.array(fc.constantFrom(...names), { minLength: 1, maxLength: 3 }).map((all) => all.join("/"));
  const filter = levels("a", "$b", "+", "#").filter(isValidFilter);
  fc.assert(
    fc.property(filter, filter, levels("a", "$b", "c"), (outer, inner, topic) => {
      fc.pre(filterCovers(outer, inner) && topicMatches(inner, topic));
      expect(topicMatches(outer, topic)).toBe(true);
    }),
    { seed: 1, numRuns: 200 },
  );
});
