import { expect, test } from "bun:test";
import fc from "fast-check";
import { mapRange } from "../../../src/core/forward/map-range.ts";
import { buildTablets } from "../../../src/core/iotdb/batch/build-tablets.ts";
import { NewSeriesLimit } from "../../../src/core/iotdb/batch/new-series.ts";
import { SchemaCache } from "../../../src/core/iotdb/batch/schema-cache.ts";
import { encodeTimes, encodeValues } from "../../../src/core/iotdb/batch/tablet.ts";
import { groupByTarget } from "../../../src/core/iotdb/batch/target-rows.ts";
import { ByteWriter } from "../../../src/core/iotdb/thrift/bytes.ts";
import { DATA_TYPES } from "../../../src/core/model/row.ts";
import { AUTO, route, testMapper, testMessage } from "../../support/mapping.ts";
import { testSettings } from "../../support/settings.ts";
import { rawSparkplug } from "../../support/sparkplug.ts";

const many = (length, item, separator = ",") => Array.from({ length }, (_, index) => item(index)).join(separator);
const routed = (options) => ({ ...AUTO, ...route("r", { topic: "#", ...options }) });
const LINE = { mqtt_payload_formatter: "line" };
const SENML = { mqtt_payload_formatter: "senml" };
const TAGGED = routed({ database: "d", table: "t", "tag.id": "{payload.id}" });
const LONGEST_TOPIC = many(60, () => "d".repeat(255), "/");

const SAMPLES = [
  ["a/b", '{"ts":1760000000,"e":{"p":[1.5,"2,5"]},"on":true}', AUTO],
  ["a/b", '[{"time":"2025-10-26 02:30:00","v":1},{"v":2},{"v":3}]', routed({ time_zone: "Europe/Berlin" })],
  ["a/b", '{"id":"p1","t":17.5,"v":1}', routed({ device: "{client}.{payload.id}", time_field: "t", time_unit: "s" })],
  ["a/b", '{"id":"p1","ts":"2025-10-09T08:53:20.5+02:00","v":"X\'0a\'"}', TAGGED],
  ["root.a.b", "21.5", {}],
  ["t", '{"device":"root.a.`b`","timestamp":1,"measurements":["x"],"datatypes":["DATE"],"values":["2025-01-02"]}', {}],
  ["t", '{"device":"a","timestamps":[1,2],"measurements":["x","y"],"values":[[1,2],[3,4]]}', {}],
  ["db", 'm,k=v a=b x=1i,y="s",z=1.5f 1\nm x=2u', LINE],
  ["a", '[{"bn":"a","bt":1.76e9,"bv":1,"v":2},{"n":"b","t":-1,"vd":"AAE"},{"s":3}]', SENML],
  ["spBv1.0/g/NBIRTH/n", rawSparkplug([{ name: "a", alias: 1, datatype: 13, longValue: 5 }]), AUTO],
  ["spBv1.0/g/NDATA/n", rawSparkplug([{ name: "a", datatype: 31, bytesValue: Buffer.alloc(16, 7) }]), AUTO],
].map(([topic, payload, settings]) => ({ topic, payload: Buffer.from(payload), mapper: testMapper(settings) }));

const NUMBERS = ["e999", "e-999", "e99999999999", "9".repeat(30), "-9223372036854775808", "0x1p9999", "NaN", "0000"];
const WORDS = [...NUMBERS, ..."{}[]\"'`\\,.:=/#- \n\0", "null", "\\ud800", "root."].map((word) => Buffer.from(word));
const edits = (maxLength) =>
  fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.oneof(fc.constantFrom(...WORDS), fc.uint8Array({ maxLength: 2 }))), {
    maxLength,
  });

function edited(bytes, changes) {
  return changes.reduce((before, [place, cut, added]) => {
    const at = place % (before.length + 1);
    return Buffer.concat([before.subarray(0, at), added, before.subarray(at + cut)]);
  }, bytes);
}

test("a mutated message becomes rows that go into series of any type, or problems with a reason", async () => {
  const inference = testSettings({});
  const property = fc.asyncProperty(
    fc.constantFrom(...SAMPLES),
    edits(3),
    edits(1),
    fc.constantFrom("ms", "us", "ns"),
    fc.constantFrom(undefined, ...DATA_TYPES),
    async ({ topic, payload, mapper }, payloadEdits, topicEdits, precision, type) => {
      const message = testMessage(edited(Buffer.from(topic), topicEdits).toString(), edited(payload, payloadEdits));
      // The second may take the fast path.
      const { rows, problems } = await mapper.map([message, message], precision);
      for (const { reason } of problems) expect(reason).not.toContain("formatter failed");
      for (const target of groupByTarget(rows, new SchemaCache())) {
        for (const name of type ? target.names : []) target.schema.series.set(name, { type, category: "FIELD", at: 0 });
        const newSeriesLimit = new NewSeriesLimit(0);
        const options = {
          inference,
          precision,
          newSeriesLimit,
          now: () => 0,
          requestBytes: 2 ** 20,
          frameBytes: 2 ** 20,
        };
        for (const tablet of buildTablets(target, options).tablets) {
          const output = new ByteWriter();
          encodeTimes(output, tablet);
          encodeValues(output, tablet);
          expect(output.length).toBeLessThanOrEqual(tablet.bytes);
        }
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 3000 });
});

const bits = Buffer.alloc(1254);
bits.writeUInt32LE(10_000);
const bitArray = { name: "n".repeat(240), datatype: 32, bytesValue: bits };

test.each([
  ["one bit a value", "spBv1.0/g/NDATA/n", rawSparkplug(Array(600).fill(bitArray)), AUTO],
  ["a long key above long lists", "t", many(50, () => `{${"k".repeat(240)}:[${many(9000, () => "")}]}`), AUTO],
  ["a long device for many series", LONGEST_TOPIC, `{${many(9000, (index) => `a${index}:1`)}}`, AUTO],
  ["a long device for many rows", LONGEST_TOPIC, many(9000, () => "{a:1}"), AUTO],
  ["a list of wrong items", "t", `[{},${many(500_000, () => 1)}]`, AUTO],
  ["wrong lines", "t", "a\n".repeat(90_000), LINE],
  ["wrong records", "t", `[${many(90_000, () => 1)}]`, SENML],
])("%s is rejected at the limit on work, and its neighbour is not", async (_, topic, payload, settings) => {
  const mapper = testMapper({ ...settings, ...route("ok", { topic: "ok", formatter: "auto" }) });
  const { rows, problems } = await mapper.map([testMessage("ok", "1"), testMessage(topic, payload)], "ms");
  expect(rows.map(({ message }) => message.origin.topic)).toEqual(["ok"]);
  expect(problems.at(-1)).toMatchObject({ cause: "limit", reason: expect.stringContaining("limit on work") });
});

test("a full megabyte of short readings is within the limit on work", async () => {
  const payload = many(40_000, (index) => `{"a":1,"b":2,"c":${index}}`);
  const { rows, problems } = await testMapper(AUTO).map([testMessage("plant/hall2/line4/press7", payload)], "ms");
  expect([rows.length, problems]).toEqual([40_000, []]);
});

test("a tag that a route fills in has a limit", async () => {
  const tagged = (length) => testMessage("t", JSON.stringify({ id: "x".repeat(length), v: 1 }));
  const { rows, problems } = await testMapper(TAGGED).map([tagged(1024), tagged(1025)], "ms");
  expect(rows).toHaveLength(1);
  expect(problems.map(({ reason }) => reason)).toEqual([expect.stringContaining("limit of 1024")]);
});

test("a batch of costly messages ends early, and the next starts with the first that it left", async () => {
  const payload = `{${many(500, (index) => `a${index}:1`)}}`;
  const messages = Array.from({ length: 12 }, (_, seq) => testMessage(LONGEST_TOPIC, payload, { seq }));
  messages[10].origin.forbidden = true;
  const stages = {
    queue: { start: 0, read: async (from) => ({ messages: messages.slice(from), next: 12 }) },
    mapper: testMapper(AUTO),
    access: { authorizeRows: async (output) => output },
  };
  const batches = [];
  for (let from = 0; from < 12; from = batches.at(-1).range[1]) {
    batches.push(
      await mapRange({ soon: setImmediate }, stages, { range: [from, 12], maxBytes: 2 ** 19, precision: "ms" }),
    );
  }
  const seqsIn = (part) => batches.flatMap((batch) => batch[part].map(({ message }) => message.seq));
  expect(batches.length).toBeGreaterThan(1);
  expect(batches.flatMap((batch) => batch.messages)).toEqual(messages);
  expect(seqsIn("rows")).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11]);
  expect(seqsIn("problems")).toEqual([10]);
});
