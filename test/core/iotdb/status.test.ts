import { expect, test } from "bun:test";
import { columnsIn, describe, failureOf, pathsIn, registeredTypes } from "../../../src/core/iotdb/client/status.ts";

/** A pattern that is quadratic would need hours for a text of this size, and so run into the test's timeout. */
const SIZE = 2 ** 21;

test.each(["a", "a.", "root.", "root.`", "root.```", "[a(1", "data type of root.a", "Fail to insert measurements ["])(
  "an error that repeats %j for megabytes is read in linear time",
  (part) => {
    const failure = failureOf({ code: 507, message: part.repeat(SIZE / part.length) });
    expect(failure.text.length).toBeLessThan(400);
    pathsIn(failure);
    expect([registeredTypes(failure).size, columnsIn(failure).size]).toEqual([0, 0]);
  },
);

test("the types of many series are read from an error in one pass", () => {
  const parts = Array.from(
    { length: 50_000 },
    (_, n) => `data type of root.a.\`${n}\` is not consistent, registered type TEXT`,
  );
  const types = registeredTypes(failureOf({ code: 507, message: `Fail to insert measurements caused by [${parts}]` }));
  expect([types.size, types.get("root.a.`49999`")]).toEqual([50_000, "TEXT"]);
});

test("a reason leaves out Java's names, and keeps the words after a long name", () => {
  const message = `org.apache.iotdb.MetadataException: ${"x".repeat(400)} is not a legal path.`;
  expect(describe({ code: 509, message })).toBe(`${"x".repeat(100)}… is not a legal path (status 509)`);
});
