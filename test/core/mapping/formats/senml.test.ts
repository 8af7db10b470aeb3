import { expect, test } from "bun:test";
import { encode } from "cborg";
import fc from "fast-check";
import { ARRIVAL, mapped, pointsOf } from "../../../support/mapping.ts";

const SENML = { mqtt_payload_formatter: "senml" };
const read = async (pack, request) => {
  const points = await pointsOf("d", typeof pack === "string" ? pack : JSON.stringify(pack), SENML, request);
  return points.map((point) => point.slice("root.mqtt.d.".length));
};

test.each([
  [{ n: "a", v: 1.5, u: "m" }, ["a DOUBLE 1.5"]],
  [{ v: " 021.5" }, ["value DOUBLE 21.5"]],
  [{ n: "a", vs: "12" }, ["a TEXT 12"]],
  [{ n: "a", vb: false }, ["a BOOLEAN false"]],
  [{ n: "a", vd: "-_8" }, ["a BLOB X'FBFF'"]],
  [{ n: "a", s: 7 }, ["a_sum DOUBLE 7"]],
  [{ n: "a", bv: 0.1, v: 0.2, bs: 10, s: 1 }, ["a DOUBLE 0.3", "a_sum DOUBLE 11"]],
  [{ n: "a", v: null }, []],
  [{ n: "a", v: 1, t: -5.5 }, [`a DOUBLE 1 @${ARRIVAL - 5500}`]],
  [{ n: "a", v: 1, t: 2 ** 28 - 1 }, [`a DOUBLE 1 @${ARRIVAL + (2 ** 28 - 1) * 1000}`]],
  [{ n: "a", v: 1, t: 2 ** 28 }, [`a DOUBLE 1 @${2 ** 28 * 1000}`]],
  [{ n: "a", v: 1, bver: 10, ut: 60, vendor: {} }, ["a DOUBLE 1"]],
])("reads the record %j", async (record, points) => {
  expect(await read([record])).toEqual(points);
});

test("keeps 64-bit integers and nanoseconds exact", async () => {
  const pack = '[{"bt":1.760000000123456e9,"t":0.000000789,"n":"a","bv":9007199254740992,"v":1}]';
  expect(await read(pack, { precision: "ns" })).toEqual(["a INT64 9007199254740993 @1760000000123456789"]);
});

test("base fields end with their pack", async () => {
  expect(await read('\ufeff[{"bn":"x","bv":1},{"n":"a","v":1}]\r\n[{"n":"a","v":1}]\0')).toEqual([
    "xa DOUBLE 2",
    "a DOUBLE 1",
  ]);
});

test("a name with several units gets a series for each, in whatever order they come", async () => {
  const pack = [
    { n: "air", u: "Cel", v: 21 },
    { n: "air", u: "Pa", v: 990 },
    { n: "tank", u: "m", v: 2 },
  ];
  const points = ["air_Cel DOUBLE 21", "air_Pa DOUBLE 990", "tank DOUBLE 2"];
  expect(await read(pack)).toEqual(points);
  expect(await read(pack.toReversed())).toEqual(points.toReversed());
});

test("only the first base unit keeps the plain name", async () => {
  const pack = [
    { bu: "Cel", n: "air", u: "Pa", v: 990 },
    { n: "air", v: 21 },
    { bu: "K", n: "air", v: 294 },
  ];
  expect(await read(pack)).toEqual(["air_Pa DOUBLE 990", "air DOUBLE 21", "air_K DOUBLE 294"]);
});

test("CBOR gives the same points as JSON", async () => {
  const labels = {
    bn: -2,
    bt: -3,
    bu: -4,
    bv: -5,
    bs: -6,
    bver: -1,
    n: 0,
    u: 1,
    v: 2,
    vs: 3,
    vb: 4,
    s: 5,
    t: 6,
    vd: 8,
  };
  const pack = [
    { bver: 10, bn: "tank_", bt: 1760000000, n: "note", vs: "12" },
    { n: "open", t: 0.5, vb: true },
    { n: "raw", vd: "yv4" },
    { bu: "m", bv: 10, bs: 100, n: "level", v: 1.25, s: 7 },
    { n: "level", u: "l", v: 300 },
  ];
  const asMap = (record) =>
    new Map(
      Object.entries(record).map(([label, value]) => [
        labels[label],
        label === "vd" ? Buffer.from(value, "base64") : value,
      ]),
    );
  const expected = await pointsOf("d", JSON.stringify(pack), SENML);
  expect(expected).toHaveLength(7);
  expect(await pointsOf("d", encode(pack.map(asMap)), SENML)).toEqual(expected);
});

test("quantities that only their units tell apart get a series each", async () => {
  const pack = [
    { bn: "buoy", bt: 1760000000, bu: "%RH", v: 20 },
    { u: "lon", v: 8.5 },
    { t: 60, v: 21 },
  ];
  expect(await read(pack)).toEqual([
    "buoy DOUBLE 20 @1760000000000",
    "buoy_lon DOUBLE 8.5 @1760000000000",
    "buoy DOUBLE 21 @1760000060000",
  ]);
});

test.each([
  [{ n: "a" }, "has no value"],
  [{ n: "a", v: 1, vs: "x" }, "takes one value"],
  [{ n: "a", v: "21,5" }, "decimal comma"],
  [{ n: "a", v: [1] }, "not a number"],
  [{ n: "a", vd: "a b" }, "not base64"],
  [{ n: "a", vb: "on" }, "cannot hold"],
  [{ n: "a", v: 1, t: 1760000000000 }, "in seconds"],
  [{ n: "a".repeat(256), v: 1 }, "limit of 255"],
  [5, "not an object"],
])("bad record %# is rejected alone", async (record, reason) => {
  expect(await mapped("d", JSON.stringify([{ n: "ok", u: "Cel", v: 1 }, record]), SENML)).toMatchObject({
    points: ["root.mqtt.d.ok DOUBLE 1"],
    reasons: [expect.stringContaining(reason)],
  });
});

test.each(
  [
    [[{ v: 1 }, { bver: 11 }], "version is 11"],
    [[{ v: 1, crit_: 1 }], "must be understood"],
    [{ e: [{ n: "a", v: 1 }] }, "drafts of SenML"],
    [21.5, "list of records"],
    [[{ bn: "x".repeat(256) }, { v: 1 }], "limit of 255"],
    [Array(100_001).fill({ v: 1 }), "100000 rows"],
    [Array.from({ length: 10_001 }, (_, n) => ({ n: `k${n}`, v: 1 })), "10000 measurements"],
  ].map(([pack, reason]) => [reason, JSON.stringify(pack)]),
)("a pack is rejected whole: %s", async (reason, pack) => {
  expect(await mapped("d", pack, SENML)).toMatchObject({ points: [], reasons: [expect.stringContaining(reason)] });
});

test("a pack gives the same points however its base fields shorten it", async () => {
  const base = fc.record(
    { bn: fc.constantFrom("", "x", "y_"), bt: fc.integer({ min: 1e9, max: 2e9 }), bv: fc.integer() },
    { requiredKeys: [] },
  );
  const record = fc.record({ base, time: fc.integer({ min: 1e9, max: 1.7e9 }), value: fc.integer() });
  const property = fc.asyncProperty(fc.array(record), async (records) => {
    const inForce = { bn: "", bt: 0, bv: 0 };
    const expected = [];
    const pack = records.map(({ base, time, value }, index) => {
      Object.assign(inForce, base);
      expected.push(`${inForce.bn}n${index} DOUBLE ${value} @${time * 1000}`);
      return { ...base, n: `n${index}`, t: time - inForce.bt, v: value - inForce.bv };
    });
    expect((await read(pack)).sort()).toEqual(expected.sort());
  });
  await fc.assert(property, { seed: 3, numRuns: 300 });
});
