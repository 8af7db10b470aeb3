import { expect, test } from "bun:test";
import fc from "fast-check";
import { PbfReader, PbfWriter } from "pbf";
import { NO_MESSAGE, RowReader, writeRows } from "../../../src/core/forward/row-records.ts";
import { tableShape, treeShape } from "../../../src/core/model/shapes.ts";

const columns = { names: ["a", "b"], types: [undefined, "INT64"], verbatim: false };
const SHAPES = [
  treeShape({ device: "root.a.`é b`", aligned: true, ...columns }),
  tableShape({ database: "db", table: "t", categories: ["TAG", "FIELD"], ...columns }),
];

function encode(rows, precision = "ms") {
  const output = new PbfWriter();
  writeRows(output, rows, precision);
  return output.finish();
}

const decode = (bytes, precision = "ms") => new RowReader(precision).read(new PbfReader(bytes), NO_MESSAGE);

test("rows come back exactly", () => {
  const value = fc.oneof(
    fc.constantFrom(null, true, false, -0, 0.1 + 0.2, 2 ** 49 / 1000, "\ufeffmarked", ""),
    fc.double(),
    fc.maxSafeInteger(),
    fc.integer().map((hundredths) => hundredths / 100),
    fc.bigInt(),
    fc.string({ unit: "binary" }),
    fc.uint8Array(),
  );
  const time = fc.oneof(fc.maxSafeInteger(), fc.bigInt({ min: 2n ** 53n, max: 2n ** 63n - 1n }));
  const row = fc.record({ shape: fc.constantFrom(...SHAPES), time, values: fc.tuple(value, value) });
  fc.assert(
    fc.property(fc.array(row), (drawn) => {
      const rows = drawn.map((one) => ({ message: NO_MESSAGE, ...one }));
      expect(decode(encode(rows))).toStrictEqual(rows);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("a slowly drifting reading with two decimals takes one byte", () => {
  const rowAt = (n) => ({ shape: SHAPES[0], time: 1_760_000_000_000 + n, values: [(2137 + n) / 100, null] });
  const sizeOf = (length) => encode(Array.from({ length }, (_, n) => rowAt(n))).length;
  expect(sizeOf(110) - sizeOf(10)).toBe(3 * 100);
});

test("times are converted for a server with another precision", () => {
  const bytes = encode([{ shape: SHAPES[0], time: 1_760_000_000_123, values: [1, 2] }]);
  expect(decode(bytes, "ns")[0].time).toBe(1_760_000_000_123_000_000n);
});
