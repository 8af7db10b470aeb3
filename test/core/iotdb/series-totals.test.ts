import { describe, expect, test } from "bun:test";
import { SeriesTotals } from "../../../src/core/iotdb/batch/series-totals.ts";
import { lacksNewTypes, lacksTables, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { row, T, tableRow, useFixtures } from "./support.ts";

const { openWriter, startFake } = useFixtures();
const TYPES = { d: "DOUBLE", f: "FLOAT", n: "INT64", on: "BOOLEAN", s: "TEXT", day: "DATE", raw: "BLOB" };
const valuesAt = (n) => ({
  d: 20.01 + n,
  f: 0.1 * n,
  n: n === 1 ? null : 2n ** 60n,
  on: n > 1,
  s: `it's ${n}`,
  day: `2024-01-0${n + 1}`,
  raw: Uint8Array.of(n),
});
const inTree = (path, n, values) => row(`${path}.\`a-b\``, T + n, values, { types: Object.values(TYPES) });
const inTable = (path, n, fields) =>
  tableRow(path.replaceAll(".", "_"), "t", T + n, { tags: { id: "o'k" }, fields, types: TYPES });

function queriesFor(rows, isNewTime = () => true) {
  const totals = new SeriesTotals();
  for (const one of rows) totals.add(one);
  return totals.queries(isNewTime);
}

async function hasAll(writer, rows) {
  const queries = queriesFor(rows);
  await writer.ping();
  return (await writer.countMatching(queries)) === queries.length;
}

test("rows that may have replaced other points cannot be compared", () => {
  const at = (time, n) => row("root.a.d", time, { n }, { types: ["DOUBLE"] });
  expect(queriesFor([at(1, 5), at(2, 5)], (time) => time > 1)).toHaveLength(1);
  expect(queriesFor([at(1, 5), at(2, 5)], (time) => time > 2)).toBeUndefined();
  expect(queriesFor([at(2, 5), at(1, 5), at(3, 5)])).toBeUndefined();
  expect(queriesFor([at(1, 5), at(1, 6), at(3, 5)])).toBeUndefined();
});

test.each([Number.NaN, Number.POSITIVE_INFINITY, 1.7e308])(
  "a sum that is not finite, from %p, never matches",
  async (n) => {
    const writer = await openWriter((await startFake()).url);
    const rowsOf = (value) => [1, 2].map((time) => row("root.a.d", time, { n: value }, { types: ["DOUBLE"] }));
    await writer.write(rowsOf(1));
    expect([await hasAll(writer, rowsOf(1)), await hasAll(writer, rowsOf(n))]).toEqual([true, false]);
  },
);

test.skipIf(await lacksTables())(
  "in a real table, further tags make another device, and attributes count",
  async () => {
    const writer = await openWriter((await sharedIotdb()).url);
    const database = uniquePath().replaceAll(".", "_");
    const of = (tags, attributes) => [tableRow(database, "t", T, { tags, attributes, fields: { d: 1 }, types: TYPES })];
    await writer.write(of({ id: "a", part: "x" }, { make: "old" }));
    expect(await hasAll(writer, of({ id: "a", part: "x" }, { make: "old" }))).toBe(true);
    expect(await hasAll(writer, of({ id: "a", part: "x" }, { make: "new" }))).toBe(false);
    expect(await hasAll(writer, of({ id: "a" }))).toBe(false);
  },
);

for (const [model, rowAt, isSkipped] of [
  ["tree", inTree, await lacksNewTypes()],
  ["table", inTable, await lacksTables()],
]) {
  describe.skipIf(isSkipped)(`totals in a real IoTDB's ${model}`, () => {
    test("match only if every point is there, with its value", async () => {
      const writer = await openWriter((await sharedIotdb()).url);
      const path = uniquePath();
      const rows = [0, 1, 3].map((n) => rowAt(path, n, valuesAt(n)));
      const has = (all) => hasAll(writer, all);
      expect(await has(rows)).toBe(false);
      expect((await writer.write(rows)).problems).toEqual([]);
      expect(await has(rows)).toBe(true);
      expect(await has([rows[0], rows[1], rows[1], rows[2]])).toBe(true);
      expect(await has([rows[0], rows[1], rowAt(path, 2, valuesAt(2)), rows[2]])).toBe(false);
      // The same values, but the last one is not at its time.
      expect(await has([rows[0], rows[1], rowAt(path, 4, valuesAt(3))])).toBe(false);
      expect(await has([rowAt(path, 0, { ...valuesAt(0), d: 20.02 }), ...rows.slice(1)])).toBe(false);
      for (const change of [{ s: "other" }, { on: false }, { day: "2024-02-02" }, { raw: Uint8Array.of(9) }]) {
        expect(await has([...rows.slice(0, 2), rowAt(path, 3, { ...valuesAt(3), ...change })])).toBe(false);
      }
    });
  });
}
