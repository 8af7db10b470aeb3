import { describe, expect, test } from "bun:test";
import { encode as encodeMsgpack } from "@msgpack/msgpack";
import { encode as encodeCbor } from "cborg";
import fc from "fast-check";
import { float32Scalar } from "../../../../src/core/mapping/formats/binary-values.ts";
import { decodeCbor } from "../../../../src/core/mapping/formats/cbor.ts";
import { decodeMsgpack } from "../../../../src/core/mapping/formats/msgpack.ts";
import { hex, plain, read, rejected, stored, survives } from "./support.ts";

const { document } = fc.letrec((tie) => ({
  document: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, false),
    fc.maxSafeInteger(),
    fc.integer({ min: -70_000, max: 70_000 }),
    fc.double({ noNaN: true, noDefaultInfinity: true }).filter((number) => number !== 0),
    fc.string({ unit: "grapheme", maxLength: 80, size: "max" }),
    fc.uint8Array({ maxLength: 300, size: "max" }),
    fc.array(tie("document"), { maxLength: 18, size: "max" }),
    fc.dictionary(fc.stringMatching(/^[a-zü\d]{0,9}$/), tie("document"), { noNullPrototype: true }),
  ),
}));

describe.each([
  ["cbor", (value) => encodeCbor(value, { float64: true, mapSorter: () => 0 }), decodeCbor],
  ["msgpack", (value) => encodeMsgpack(value, { useBigInt64: typeof value?.v === "bigint" }), decodeMsgpack],
])("%s", (formatter, encode, decode) => {
  test.each(
    [
      { ts: 1760000000, t: 21.5, io: { on: true, phases: [230, -231] }, note: "tür", none: null },
      [
        { ts: 1760000000, t: 1 },
        { ts: 1760000001, t: 2 },
      ],
      { device: "root.sg.d1", timestamp: 5, measurements: ["s1"], values: [0.5] },
      21.5,
    ].map((value) => [value]),
  )("%j is read as the same JSON is", async (value) => {
    const asJson = await read(JSON.stringify(value), { formatter: "auto" });
    expect(asJson.points).not.toBeEmpty();
    expect(await read(encode(value), { formatter })).toEqual(asJson);
  });

  test.each([2n ** 53n + 1n, 2n ** 63n - 1n, 1n - 2n ** 63n])("%p keeps every digit", async (v) => {
    expect(await read(encode({ v }), { formatter })).toMatchObject(stored(`v INT64 ${v}`));
  });

  test("what the library writes is read back, and no shorter part of it is", () => {
    const property = fc.property(document, fc.nat(), (value, cut) => {
      const bytes = encode(value);
      expect(plain(decode(bytes))).toEqual([value]);
      if (bytes.length > 1)
        expect(() => decode(bytes.subarray(0, 1 + (cut % (bytes.length - 1))))).toThrow("not valid");
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test("damaged bytes give a document or a reason", () => {
    const sample = encode({ ts: 1760000000000, list: [1.5, -300, { a: "text" }], bytes: new Uint8Array(3) });
    const changes = fc.array(fc.tuple(fc.nat(sample.length - 1), fc.nat(255)), { minLength: 1, maxLength: 6 });
    const property = fc.property(changes, fc.uint8Array(), (changes, noise) => {
      const bytes = Uint8Array.from(sample);
      for (const [at, byte] of changes) bytes[at] = byte;
      survives(() => decode(bytes));
      survives(() => decode(noise));
    });
    fc.assert(property, { seed: 2, numRuns: 5000 });
  });

  test("JSON is named as the cause", async () => {
    expect(await read('{"t":21.5,"rh":48}', { formatter })).toMatchObject(rejected("looks like JSON"));
  });
});

const AT = "@1760000000500";

test.each([
  ["cbor", "a1 6176 fa41aa6666", ["v DOUBLE 21.3"]],
  ["cbor", "a1 6176 f9502c", ["v DOUBLE 33.375"]],
  ["cbor", "a2 6176 f97e00 6177 f7", []],
  ["cbor", "a2 01 02 20 03", ["`1` DOUBLE 2", "`-1` DOUBLE 3"]],
  ["cbor", "a1 6176 42cafe", ["v BLOB X'CAFE'"]],
  ["cbor", "d9d9f7 bf 6176 9f01ff 7f 6161 6162 ff 5f 41ca 41fe ff ff", ["v_0 DOUBLE 1", "ab BLOB X'CAFE'"]],
  ["cbor", "a2 627473 c1fb41da39de00200000 6176 01", [`v DOUBLE 1 ${AT}`]],
  ["cbor", "a1 6176 c4 82 21 196ab3", ["v DOUBLE 273.15"]],
  ["cbor", "a1 6176 c3 4720000000000000", ["v INT64 -9007199254740993"]],
  ["cbor", "a1616101 a1616202", ["a DOUBLE 1", "b DOUBLE 2"]],
  ["msgpack", "81 a176 ca41aa6666", ["v DOUBLE 21.3"]],
  ["msgpack", "82 a176 ca7fc00000 a177 cb7ff0000000000000", []],
  ["msgpack", "81 01 c402cafe", ["`1` BLOB X'CAFE'"]],
  ["msgpack", "81 a176 a2b043", ["v TEXT °C"]],
  ["msgpack", "df00000001 db0000000176 dd00000001 c600000001ca", ["v_0 BLOB X'CA'"]],
  ["msgpack", "82 a27473 d6ff68e77800 a176 01", ["v DOUBLE 1 @1760000000000"]],
  ["msgpack", "82 a27473 d7ff7735940068e77800 a176 01", [`v DOUBLE 1 ${AT}`]],
  ["msgpack", "82 a27473 c70cff1dcd65000000000068e77800 a176 01", [`v DOUBLE 1 ${AT}`]],
])("%s %s is stored", async (formatter, digits, points) => {
  expect(await read(hex(digits), { formatter })).toMatchObject(stored(...points));
});

test.each([
  ["cbor", "a2 6176 01 6176 02", '"v" twice'],
  ["cbor", "a2 01 01 6131 02", '"1" twice'],
  ["cbor", "a1 80 01", "neither text nor a number"],
  ["cbor", "a1 6176 01 00", "1 bytes are left"],
  ["cbor", "a1 6176 d855 4400000000", "tag 85"],
  ["cbor", "a1 6176 c1 1b00000199c82cc000", "must be in seconds"],
  ["cbor", "a1 6176 62b043", "invalid UTF-8"],
  ["cbor", "81 ff", "where a value should be"],
  ["cbor", "9a ffffffff 00", "4294967295 items cannot fit"],
  ["cbor", "5a ffffffff 00", "not enough data"],
  ["cbor", "81".repeat(100_000), "64 levels"],
  ["cbor", "d9d9f7".repeat(100_000), "64 levels"],
  ["cbor", `9f${"a0".repeat(500_001)}`, "500000 values"],
  ["msgpack", "82 a176 01 a176 02", '"v" twice'],
  ["msgpack", "32 31", "1 bytes are left"],
  ["msgpack", "81 a176 d40501", "extension type 5"],
  ["msgpack", "81 a176 c1", "starts no value"],
  ["msgpack", "dd ffffffff 00", "4294967295 items cannot fit"],
  ["msgpack", "db ffffffff 00", "cut short"],
  ["msgpack", "dcffff".repeat(100_000), "64 levels"],
  ["msgpack", "80".repeat(500_001), "500000 values"],
])("bad payload %# is rejected whole", async (formatter, digits, reason) => {
  expect(await read(hex(digits), { formatter })).toMatchObject(rejected(reason));
});

test("a float32 reads as the decimal that was put into it", () => {
  const property = fc.property(
    fc.integer({ min: -999_999, max: 999_999 }),
    fc.integer({ min: -30, max: 0 }),
    (digits, power) => {
      const decimal = Number(`${digits}e${power}`);
      expect(float32Scalar(Math.fround(decimal))).toBe(decimal);
    },
  );
  fc.assert(property, { seed: 3, numRuns: 3000 });
  expect([1760000128, 1e15, 3.4e38].map((number) => float32Scalar(Math.fround(number)))).toEqual([
    1760000128, 1e15, 3.4e38,
  ]);
});
