import { expect, test } from "bun:test";
import fc from "fast-check";
import { mapped, pointsOf, testMapper, testMessage } from "../../../../support/mapping.ts";
import { rawSparkplug, sparkplug } from "../../../../support/sparkplug.ts";

const SETTINGS = { mqtt_payload_formatter: "sparkplug" };
const TOPIC = "spBv1.0/g/NDATA/n";
const T = 1_760_000_000_000;
const read = async (payload, request) =>
  (await pointsOf(TOPIC, payload, SETTINGS, request)).map((point) => point.slice("root.mqtt.g.n.".length));

test.each([
  ["Int8", "INT32", -(2n ** 7n), 2n ** 7n - 1n],
  ["Int16", "INT32", -(2n ** 15n), 2n ** 15n - 1n],
  ["Int32", "INT32", -(2n ** 31n), 2n ** 31n - 1n],
  ["Int64", "INT64", -(2n ** 63n), 2n ** 63n - 1n],
  ["UInt8", "INT32", 0n, 2n ** 8n - 1n],
  ["UInt16", "INT32", 0n, 2n ** 16n - 1n],
  ["UInt32", "INT64", 0n, 2n ** 32n - 1n],
  ["UInt64", "INT64", 0n, 2n ** 63n - 1n],
])("every %s is the same %s", async (type, stored, min, max) => {
  const property = fc.asyncProperty(fc.bigInt(min, max), async (integer) => {
    const value = type.endsWith("64") ? String(integer) : Number(integer);
    expect(await read(sparkplug([{ name: "m", type, value }]))).toEqual([`m ${stored} ${integer}`]);
  });
  await fc.assert(property, { seed: 4, numRuns: 100, examples: [[min], [max]] });
});

test("every Float and Double keeps its bits", async () => {
  const mapper = testMapper(SETTINGS);
  const property = fc.asyncProperty(fc.float(), fc.double(), async (float, double) => {
    const payload = sparkplug([
      { name: "f", type: "Float", value: float },
      { name: "d", type: "Double", value: double },
    ]);
    const [{ values }] = (await mapper.map([testMessage(TOPIC, payload)], "ms")).rows;
    expect([Math.fround(values[0]) + 0, values[1]]).toEqual([float + 0, double]);
  });
  await fc.assert(property, { seed: 5, numRuns: 500 });
});

test.each([
  ["Float", 21.1, "FLOAT 21.1"],
  ["Float", 123456792, "FLOAT 123456792"],
  ["Boolean", false, "BOOLEAN false"],
  ["String", "null", "TEXT null"],
  ["Text", '"größe"', 'TEXT "größe"'],
  ["UUID", "0-1", "TEXT 0-1"],
  ["DateTime", T, `TIMESTAMP ${T}`],
  ["Bytes", Buffer.of(0xca, 0xfe), "BLOB X'CAFE'"],
  ["File", Buffer.of(1), "BLOB X'01'"],
])("reads a %s", async (type, value, point) => {
  expect(await read(sparkplug([{ name: "m", type, value }]))).toEqual([`m ${point}`]);
});

test.each([
  [{ datatype: 7, intValue: 4294967291 }, ["m INT64 4294967291"]],
  [{ datatype: 7, longValue: 4294967291 }, ["m INT64 4294967291"]],
  [{ datatype: 1, intValue: 0xfb }, ["m INT32 -5"]],
  [{ datatype: 2, intValue: 0xfffb }, ["m INT32 -5"]],
  [{ datatype: 3, longValue: "18446744073709551611" }, ["m INT32 -5"]],
  [{ doubleValue: 1.5 }, ["m DOUBLE 1.5"]],
  [{ datatype: 23, bytesValue: Buffer.from("fbff0001", "hex") }, ["m_0 INT32 -5", "m_1 INT32 256"]],
  [{ datatype: 30, bytesValue: Buffer.from("0000c03f", "hex") }, ["m_0 FLOAT 1.5"]],
  [{ datatype: 32, bytesValue: Buffer.from("0200000040", "hex") }, ["m_0 BOOLEAN false", "m_1 BOOLEAN true"]],
  [{ datatype: 33, bytesValue: Buffer.from("a\0b\0") }, ["m_0 TEXT a", "m_1 TEXT b"]],
])("reads other encoders' metric %#", async (metric, points) => {
  expect(await read(rawSparkplug([{ name: "m", ...metric }]))).toEqual(points);
});

test("a metric has its own time, else the payload's, in the server's precision", async () => {
  const metric = { name: "m", type: "Int32", value: 1 };
  const payload = sparkplug([{ ...metric, timestamp: T - 1, isHistorical: true }, metric], T);
  expect(await read(payload, { precision: "ns" })).toEqual([`m INT32 1 @${T - 1}000000`, `m INT32 1 @${T}000000`]);
});

test("stores a template's members, and leaves out what is no reading", async () => {
  const members = [{ name: "rpm", type: "Int32", value: 900 }];
  const payload = sparkplug([
    { name: "bdSeq", type: "UInt64", value: 1 },
    { name: "Node Control/Rebirth", type: "Boolean", value: false },
    { name: "gone", type: "Int32", value: null },
    { name: "passing", type: "Int32", value: 1, isTransient: true },
    { name: "Motor", type: "Template", value: { isDefinition: true, metrics: members } },
    { name: "m1", type: "Template", value: { isDefinition: false, templateRef: "Motor", metrics: members } },
  ]);
  expect(await read(Buffer.concat([payload, Buffer.alloc(9)]))).toEqual(["`m1/rpm` INT32 900"]);
});

test.each(["spBv1.0/g/NCMD/n", "spBv1.0/g/DCMD/n/d", "spBv1.0/g/NDEATH/n", "spBv1.0/STATE/host", "STATE/host"])(
  "%s is not stored",
  async (topic) => {
    expect(await pointsOf(topic, sparkplug([{ name: "m", type: "Int32", value: 1 }]), SETTINGS)).toEqual([]);
  },
);

test.each([
  [{ alias: 9, intValue: 1 }, "unknown alias 9"],
  [{ name: "m", intValue: 1 }, "no datatype"],
  [{ datatype: 3, intValue: 1 }, "neither name nor alias"],
  [{ name: "m", datatype: 8, longValue: "18446744073709551615" }, "cannot hold 18446744073709551615"],
  [{ name: "m", datatype: 16, datasetValue: {} }, "dataset"],
  [{ name: "m", datatype: 99, intValue: 1 }, "datatype 99"],
  [{ name: "m", datatype: 24, bytesValue: Buffer.alloc(5) }, "not a whole array"],
  [{ name: "m", datatype: 22, bytesValue: Buffer.alloc(10_001) }, "10000 measurements"],
  [{ name: "m".repeat(256), doubleValue: 1 }, "limit of 255"],
])("bad metric %# is rejected alone", async (metric, reason) => {
  expect(await mapped(TOPIC, rawSparkplug([metric, { name: "ok", doubleValue: 1 }]), SETTINGS)).toMatchObject({
    points: ["root.mqtt.g.n.ok DOUBLE 1"],
    reasons: [expect.stringContaining(reason)],
  });
});

const one = { name: "m", doubleValue: 1 };
const nested = (depth) => {
  // By hand, as the encoder has a limit of its own.
  const field = (tag, bytes) => [...tag, (bytes.length & 0x7f) | 0x80, bytes.length >> 7, ...bytes];
  return depth === 0 ? [] : field([0x12], field([0x92, 0x01], nested(depth - 1)));
};

test.each([
  ["is not Sparkplug B's, such as", "spBv1.0/g/DDATA/n", rawSparkplug([one])],
  ["it is JSON", TOPIC, '{"metrics":[]}'],
  ["not Sparkplug B's protobuf", TOPIC, rawSparkplug([one]).subarray(0, -1)],
  ["compressed", TOPIC, rawSparkplug([], { uuid: "SPBV1.0_COMPRESSED", body: Buffer.of(1) })],
  ["100000 metrics", TOPIC, rawSparkplug(Array(100_001).fill({}))],
  ["64 levels", TOPIC, Buffer.from(nested(65))],
])("a message is rejected whole: %s", async (reason, topic, payload) => {
  expect(await mapped(topic, payload, SETTINGS)).toMatchObject({
    points: [],
    reasons: [expect.stringContaining(reason)],
  });
});

test("no damage makes the formatter itself fail", async () => {
  const mapper = testMapper(SETTINGS);
  const whole = rawSparkplug(
    [one, { name: "t", datatype: 13, longValue: T }, { name: "a", datatype: 32, bytesValue: Buffer.of(1, 0, 0, 0, 1) }],
    { timestamp: T },
  );
  const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(damage, async (changes) => {
    const payload = Buffer.from(whole);
    for (const [at, byte] of changes) payload[at] = byte;
    const { problems } = await mapper.map([testMessage(TOPIC, payload)], "ms");
    expect(problems.filter(({ reason }) => reason.includes("formatter failed"))).toEqual([]);
  });
  await fc.assert(property, { seed: 6, numRuns: 5000 });
});
