import { expect, test } from "bun:test";
import fc from "fast-check";
import { mapped, pointsOf, route, testMapper, testMessage } from "../../../../support/mapping.ts";

const LINE = { mqtt_payload_formatter: "line" };
const columns = async (payload) => (await pointsOf("db", payload, LINE)).map((point) => point.slice("db.m.".length));

test("the topic's first level is the database, and names are lower-cased while values are not", async () => {
  expect(await pointsOf("/Plant/x", "Air,Room=Lab Model=X1 Time=1 5", LINE)).toEqual([
    "plant.air.room TAG STRING Lab @5",
    "plant.air.model ATTRIBUTE STRING X1 @5",
    "plant.air.time_ FIELD DOUBLE 1 @5",
  ]);
});

test.each([
  ["21", "DOUBLE 21"],
  ["-1.5e3", "DOUBLE -1500"],
  ["021.50", "DOUBLE 21.5"],
  ["  21.5", "DOUBLE 21.5"],
  [" 21", "DOUBLE 21"],
  [" -3i", "INT64 -3"],
  ["NaN", "DOUBLE NaN"],
  ["1.5f", "FLOAT 1.5"],
  ["-7i32", "INT32 -7"],
  ["9007199254740993i", "INT64 9007199254740993"],
  ["2u", "INT64 2"],
  ["T", "BOOLEAN true"],
  ["f", "BOOLEAN false"],
  ["FALSE", "BOOLEAN false"],
  ['"12"', "TEXT 12"],
  ['"null"', "TEXT null"],
  ['"a b, c=d"', "TEXT a b, c=d"],
  ['"say \\"hi\\""', 'TEXT say "hi"'],
  ['"a"b"', 'TEXT a"b'],
  ['"C:\\dir\\"', "TEXT C:\\dir\\"],
])("the field v=%s is %s", async (text, point) => {
  expect(await columns(`m v=${text}`)).toEqual([`v FIELD ${point}`]);
});

test.each([
  ['m,a="q" v=1', ['a TAG STRING "q"', "v FIELD DOUBLE 1"]],
  ["m,a=,b=null c= v=1,w=,x=null,y=nan", ["v FIELD DOUBLE 1"]],
  ["m v=1,w= 1760000000000", ["v FIELD DOUBLE 1 @1760000000000"]],
  [
    "m,s=a k=b S=1,k=2,v=3",
    ["s TAG STRING a", "k ATTRIBUTE STRING b", "s_ FIELD DOUBLE 1", "k_ FIELD DOUBLE 2", "v FIELD DOUBLE 3"],
  ],
  ["m v= 1760000000000", []],
  ["m v= 1,w= 2.5", ["v FIELD DOUBLE 1", "w FIELD DOUBLE 2.5"]],
  ["m v=1,w= 2 5", ["v FIELD DOUBLE 1 @5", "w FIELD DOUBLE 2 @5"]],
  ["  m \t v=1   -5  ", ["v FIELD DOUBLE 1 @-5"]],
  ["\ufeff# note\r\n\r\nm v=1 1\r\nm v=2 2\r\n\0\0", ["v FIELD DOUBLE 1 @1", "v FIELD DOUBLE 2 @2"]],
  ["m v=1 1\rm v=2 2", ["v FIELD DOUBLE 1 @1", "v FIELD DOUBLE 2 @2"]],
  [Buffer.from('m v="Küche"', "latin1"), ["v FIELD TEXT Küche"]],
])("reads %j", async (payload, points) => {
  expect(await columns(payload)).toEqual(points);
});

test.each([
  ["m", "no fields"],
  ["v=1", "does not start with a table"],
  ["m v=on", "text needs double quotes"],
  ['m v="open', "not closed"],
  ["m v=21,5", "decimal comma"],
  ["m v=1,w= 21", 'may be the value of "w" or the time'],
  ["m v=1 soon", "not a time in ms"],
  ["m v=1 1760000000000000000", "time_unit=ns"],
  ["m v=1,V=2", "twice"],
  ["m v=3000000000i32 9", "cannot hold 3000000000"],
  [`m ${"k".repeat(256)}=1`, "limit of 255"],
  [`m ${Array.from({ length: 10_001 }, (_, n) => `k${n}=1`)}`, "10000 measurements"],
])("bad line %# is rejected alone", async (line, reason) => {
  expect(await mapped("db", `m a=1 1\n${line}\nm a=2 2`, LINE)).toMatchObject({
    points: ["db.m.a FIELD DOUBLE 1 @1", "db.m.a FIELD DOUBLE 2 @2"],
    reasons: [expect.stringContaining(reason)],
  });
});

test.each([
  ["m v=1 1\n".repeat(100_001), "100000 rows"],
  [Buffer.from([1, 2, 0xff]), "binary"],
])("message %# is rejected whole", async (payload, reason) => {
  expect(await mapped("db", payload, LINE)).toMatchObject({ points: [], reasons: [expect.stringContaining(reason)] });
});

test("times are exact in nanoseconds, and follow the route's unit", async () => {
  const line = "m v=1 1760000000123456789";
  expect(await pointsOf("db", line, LINE, { precision: "ns" })).toEqual(["db.m.v FIELD DOUBLE 1 @1760000000123456789"]);
  const settings = route("r", { topic: "#", formatter: "line", time_unit: "ns" });
  expect(await pointsOf("db", line, settings)).toEqual(["db.m.v FIELD DOUBLE 1 @1760000000123"]);
});

test("lines without a time share the arrival time, unless they would overwrite each other", async () => {
  const { rows } = await testMapper(LINE).map([testMessage("db", "m,id=a v=1\nm,id=b v=2\nm,id=a v=3")], "ms");
  expect(rows.map(({ time, message }) => time - message.receivedAt)).toEqual([-1, 0, 0]);
});

test("whatever is written by InfluxDB's rules is read back", async () => {
  const text = (characters, minLength) => fc.string({ unit: fc.constantFrom(...characters), minLength });
  const name = text("abü1 ,=-.", 1).map((rest) => `k${rest}`);
  const escaped = (word) => word.replace(/[ ,=]/g, "\\$&");
  const field = fc.oneof(
    text('aB ,="\\#', 0).map((value) => [`"${value.replace(/["\\]/g, "\\$&")}"`, "TEXT", value]),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map((value) => [`${value}i`, "INT64", value]),
    fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => [`${value}`, "DOUBLE", value]),
    fc.boolean().map((value) => [`${value}`, "BOOLEAN", value]),
  );
  const pairs = (value, minLength) => fc.uniqueArray(fc.tuple(name, value), { selector: ([key]) => key, minLength });
  const mapper = testMapper(LINE);
  const property = fc.asyncProperty(
    name,
    pairs(name, 0),
    pairs(field, 1),
    fc.nat(),
    async (table, tags, fields, at) => {
      const head = [escaped(table), ...tags.map(([key, value]) => `t${escaped(key)}=${escaped(value)}`)];
      const line = `${head} ${fields.map(([key, [written]]) => `${escaped(key)}=${written}`)} ${at}`;
      const { rows, problems } = await mapper.map([testMessage("db", line)], "ms");
      expect(problems).toEqual([]);
      const [{ shape, time, values }] = rows;
      expect([shape.table, time]).toEqual([table, at]);
      expect(shape.names.map((key, index) => [key, shape.types[index], String(values[index])])).toEqual([
        ...tags.map(([key, value]) => [`t${key}`, "STRING", value]),
        ...fields.map(([key, [, type, value]]) => [key, type, String(value)]),
      ]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("no text makes the formatter itself fail", async () => {
  const mapper = testMapper(LINE);
  const noise = fc.string({ unit: fc.constantFrom(...'m1.i ,="\\\n\t-#'), maxLength: 40, size: "max" });
  const property = fc.asyncProperty(noise, async (text) => {
    const { problems } = await mapper.map([testMessage("db", `m${text}`)], "ms");
    expect(problems.filter(({ reason }) => reason.includes("formatter failed"))).toEqual([]);
  });
  await fc.assert(property, { seed: 2, numRuns: 3000 });
});
