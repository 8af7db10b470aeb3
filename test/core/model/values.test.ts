import { expect, test } from "bun:test";
import fc from "fast-check";
import { fitsInt64 } from "../../../src/core/model/numbers.ts";
import { DATA_TYPES } from "../../../src/core/model/row.ts";
import { convertValue, inferType, literalText, TypeMismatch } from "../../../src/core/model/values.ts";
import { testSettings } from "../../support/settings.ts";

const defaults = testSettings();
const convert = (value, type) => convertValue(value, type, false, "ms");

test.each([
  [
    "DOUBLE",
    [1, 1.5, "1e3", " 7 ", "+3", "007", ".5", "0x1p3", "NaN", "Infinity", "9007199254740992", "9223372036854775808"],
  ],
  ["INT64", ["9007199254740993", "-9223372036854775807", 9007199254740993n]],
  ["BOOLEAN", [true, "TRUE", "false"]],
  ["TEXT", ["", "abc", "0x1F", "1f", "1D", "1e", " true", "Null", "21,5", "X'"]],
  ["BLOB", ["X'CAFE'", new Uint8Array(1)]],
  [undefined, [null, "null", "NULL"]],
])("infers %s as the built-in service does", (type, values) => {
  expect(values.map((value) => inferType(value, false, defaults))).toEqual(values.map(() => type));
});

test("inference follows IoTDB's settings", () => {
  const settings = testSettings({
    integer_string_infer_type: "int32",
    long_string_infer_type: "INT64",
    floating_string_infer_type: "FLOAT",
    boolean_string_infer_type: "TEXT",
    nan_string_infer_type: "TEXT",
  });
  const types = [1, 2 ** 24 + 1, "1.0", true, "NaN"].map((value) => inferType(value, false, settings));
  expect(types).toEqual(["INT32", "INT64", "FLOAT", "TEXT", "TEXT"]);
});

test.each([
  ["1.0", "INT32", 1],
  ["1e3", "INT32", 1000],
  ["-2147483648", "INT32", -2147483648],
  ["9007199254740993.0", "INT64", 9007199254740993n],
  ["1.50", "DOUBLE", 1.5],
  ["1f", "DOUBLE", 1],
  ["NaN", "FLOAT", Number.NaN],
  [0, "BOOLEAN", false],
  ["TRUE", "BOOLEAN", true],
  ["1.50", "TEXT", "1.50"],
  ["'x'", "STRING", "x"],
  [true, "STRING", "true"],
  ["X'CA FE'", "BLOB", Uint8Array.of(0xca, 0xfe)],
  ["2024-01-31", "DATE", 20240131],
  ["2024-01-31 10:00:00.123+01:00", "TIMESTAMP", 1706691600123],
  ["null", "INT32", null],
])("%p goes into %s", (value, type, cell) => {
  expect(convert(value, type)).toEqual(cell);
});

test.each([
  [1.5, "INT32", "is INT32 and cannot hold 1.5; give its route a rename"],
  ["fault", "DOUBLE", "give its route a no_reading or a map"],
  [2147483648, "INT32", "2147483648"],
  ["1.00000000000000000001", "INT64", "1.00000000000000000001"],
  ["9223372036854775808", "INT64", "9223372036854775808"],
  ["1e999999999", "INT64", "1e999999999"],
  ["1e39", "FLOAT", "1e39"],
  ["Infinity", "DOUBLE", "Infinity"],
  ["", "DOUBLE", '""'],
  [true, "DOUBLE", "true"],
  ["21,5", "DOUBLE", "decimal comma"],
  [2, "BOOLEAN", "2"],
  ["X'CAF'", "BLOB", "CAF"],
  ["2023-02-29", "DATE", "2023-02-29"],
  [Uint8Array.of(255), "TEXT", "binary"],
])("%p does not fit %s", (value, type, reason) => {
  expect(convert(value, type).reason).toContain(reason);
});

test("verbatim text stays as it is", () => {
  expect(["null", "'x'"].map((text) => convertValue(text, "TEXT", true, "ms"))).toEqual(["null", "'x'"]);
  expect(inferType("12", true, defaults)).toBe("TEXT");
});

test("every 64-bit integer arrives exactly in the series that it starts", () => {
  const property = fc.property(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), (integer) => {
    const text = String(integer);
    expect(BigInt(convert(text, inferType(text, false, defaults)))).toBe(integer);
  });
  fc.assert(property, { seed: 2, numRuns: 1000 });
});

test("any text becomes a cell that its type can hold or a misfit, and literal text comes back unchanged", () => {
  const isInt64 = (cell) => Number.isSafeInteger(cell) || (typeof cell === "bigint" && fitsInt64(cell));
  const holds = {
    BOOLEAN: (cell) => typeof cell === "boolean",
    INT32: (cell) => (cell | 0) === cell,
    INT64: isInt64,
    TIMESTAMP: isInt64,
    FLOAT: (cell) => typeof cell === "number" && Number.isFinite(Math.fround(cell)),
    DOUBLE: Number.isFinite,
    TEXT: (cell) => typeof cell === "string",
    STRING: (cell) => typeof cell === "string",
    BLOB: (cell) => cell instanceof Uint8Array,
    DATE: Number.isInteger,
  };
  const text = fc.oneof(fc.string({ unit: fc.constantFrom(..."019.eE+-xXp'\" :T") }), fc.constantFrom("null", "NULL"));
  const property = fc.property(text, fc.constantFrom(...DATA_TYPES), (value, type) => {
    const cell = convert(value, type);
    if (/^null$/i.test(value)) expect(cell).toBeNull();
    else if (!(cell instanceof TypeMismatch)) expect(cell).toSatisfy(holds[type]);
    expect(convert(literalText(value), "STRING")).toBe(value);
  });
  fc.assert(property, { seed: 3, numRuns: 2000 });
});
