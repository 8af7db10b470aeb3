import { expect, test } from "bun:test";
import fc from "fast-check";
import { decodeKv } from "../../../../src/core/mapping/formats/kv.ts";
import { plain, read, rejected, stored, survives } from "./support.ts";

const kv = (payload) => read(payload, { formatter: "kv" });
const records = (payload) => plain(decodeKv(Buffer.from(payload)));

test.each([
  "t=21.5,rh=48",
  "t:21.5;rh:48;",
  "t=21.5&rh=48",
  "t=21.50  rh=+48\r\n\0",
  "t: 21.5 rh: 48",
  " t = 21.5 , rh = 48 ",
  "t = 21.5\trh = 48",
  "t=21,5;rh=48",
  "t=21,5 rh=48",
  "t=\"21,5\",rh='48'",
  "t=21.5,gone=,failed=nan rh:48",
  "t=21.5 gone= rh=48",
  "\ufeff# hall 2\nt=21.5\n\nrh=48\n",
])("%j is two readings", async (payload) => {
  expect(await kv(payload)).toMatchObject(stored("t DOUBLE 21.5", "rh DOUBLE 48"));
});

test.each([
  ["at=2025-10-09 08:53:20,on=TRUE", [{ at: "2025-10-09 08:53:20", on: true }]],
  ["at: 2025-10-09 08:53:20 mac: AA:BB:CC", [{ at: "2025-10-09 08:53:20", mac: "AA:BB:CC" }]],
  ["Air Temp=21.5 C, mode=auto run", [{ "Air Temp": "21.5 C", mode: "auto run" }]],
  ['note="a=1, \\"b\\"" data=AQI=', [{ note: 'a=1, "b"', data: "AQI=" }]],
  ["at=08%3A53&rh=48%", [{ at: "08:53", rh: "48%" }]],
  ["a=1,b=2\nc=3", [{ a: 1, b: 2 }, { c: 3 }]],
  [
    "a=1\nb=2\na=3\nb=4",
    [
      { a: 1, b: 2 },
      { a: 3, b: 4 },
    ],
  ],
])("%j is split where it should be", (payload, expected) => {
  expect(records(payload)).toEqual(expected);
});

test.each([
  "21.5",
  "t=21,5,rh=48",
  "rh=48,ch=1,2",
  "t=1,rh",
  "=1",
  "t=1rh=2",
  "1:20 2:30",
  'note="open',
  "hall t=1 rh=2",
  "air,room=lab t=1",
  '{"t":1}',
  "t=1,t=2",
])("the line %j is rejected alone", async (line) => {
  expect(await kv(`a=1,b=2\n${line}`)).toMatchObject(rejected("line 2 has", "a DOUBLE 1", "b DOUBLE 2"));
});

test.each([
  ["ts 1760000000\nt=1\nrh=2", "line 1 has"],
  ["t=\x01\x02", "binary"],
  [Array.from({ length: 10_001 }, (_, index) => `k${index}=1`).join(), "10000 measurements"],
  ["a=1\n".repeat(100_001), "100000 rows"],
  ["x\n".repeat(1001), "1000 lines are bad"],
])("payload %# is rejected whole", async (payload, reason) => {
  expect(await kv(payload)).toMatchObject(rejected(reason));
});

test("pairs are read back, whatever parts them", () => {
  const text = fc.string({ unit: fc.constantFrom(..."aü ,;&=:\"'\\") }).map((inner) => `x${inner}`);
  const value = fc.oneof(fc.integer(), fc.double({ min: 0.001, max: 1e9, noNaN: true }), fc.boolean(), text);
  const object = fc.dictionary(fc.stringMatching(/^[a-z][\w.]{0,8}$/), value, { minKeys: 1, noNullPrototype: true });
  const separator = fc.constantFrom(",", ";", "&", " ", ", ", "\t", "\n");
  const property = fc.property(object, fc.constantFrom("=", ":", ": ", " = "), separator, (object, sign, separator) => {
    const pairs = Object.entries(object).map(([key, value]) => key + sign + JSON.stringify(value));
    expect(records(pairs.join(separator))).toEqual([object]);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("any text gives records or a reason", () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab1.,;&=: \"'\\%\n"), maxLength: 40, size: "max" });
  fc.assert(
    fc.property(text, (payload) => survives(() => records(payload))),
    { seed: 2, numRuns: 3000 },
  );
});
