import { expect, spyOn, test } from "bun:test";
import fc from "fast-check";
import { FastPath } from "../../../../src/core/mapping/pipeline/fast-path.ts";
import { isNoReading } from "../../../../src/core/model/values.ts";
import { ARRIVAL, AUTO, route, testMapper, testMessage } from "../../../support/mapping.ts";

/** Payloads with holes: V is a value, T a time and D a name. */
const FORMS = [
  '{"device":D,"timestamp":T,"measurements":["a","b","c"],"values":[V,V,V]}',
  '{ "values": [V, V], "seq": V, "measurements": ["a", "b-1"], "device": D, "datatypes": ["INT32", "TEXT"] }\n',
  '{"timestamp":T,"measurements":["a",D],"values":[V,V,V],"id":D}\0',
  '[{"device":D,"timestamp":T,"measurements":["a"],"values":[V]}]',
  '{"id":D,"ts":T,"a":V,"n":{"b":[V,V],"é":V}}',
  '{"timestamp":T,"time":T,"a":V,"id":D}',
  '{"timestamp":T,"a":V,"b":V,"a":V}',
  '{"a":{},"id":D,"b":V,"a":V}',
  "[V,V]",
  " V",
  '{"id":D,"ts":T,"n":[{"id":"x","b":V},{"id":"y","b":V,"q":V},{"id":"z"},null]}',
  '{"ts":T,"n":[{"id":"d2","b":V,"ts":T},{"id":D,"b":V,"ts":T}],"z":V}',
  '{"n":{"k":{"b":V,"time":T},"l":{"b":V},"ts":T},"id":D}',
  '[{"ts":1760000000,"b":V},{"ts":T,"b":V},{"a":V}]',
  '[{"id":D,"b":V,"ts":T,"q":V}]',
  '{"n":[{"id":D,"v":V},{"ts":T,"v":V}],"a":V}',
];

const SETTINGS = [
  {},
  AUTO,
  {
    ...AUTO,
    ...route("r", { topic: "{x}/#", device: "p.{x}.{client}.{payload.id}", exclude: "b", time_zone: "Asia/Tokyo" }),
  },
  route("r", { topic: "#", database: "db", table: "t", "tag.id": "{payload.id}", "tag.u": "{user}", time_unit: "s" }),
  { ...AUTO, ...route("r", { topic: "#", values_from: "n", time_field: "ts", "type.b": "TEXT", aligned: true }) },
  route("r", { topic: "#", measurement: "{row.id}-{client}", value_field: "b", "keep_if.id": "d2,7" }),
  route("r", { topic: "#", formatter: "auto", "scale.a": "0.1", "map.b": "on:true", "rename.value": "x" }),
  route("r", { topic: "#", rows_from: "n", measurement: "{row.id}", value_field: "b" }),
  route("r", {
    topic: "#",
    rows_from: "n",
    measurement: "{row.id}",
    value_field: "b",
    time_field: "ts",
    database: "d",
    table: "t",
    "tag.d": "{payload.id}",
  }),
  route("r", { topic: "#", rows_from: "n.{key}", device: "{row.id}", measurement: "{key}", time_unit: "s" }),
  route("r", { topic: "#", rows_from: "n", "keep_if.q": "null,1", time_zone: "UTC" }),
];

const oddities = [
  "null",
  "true",
  "FALSE",
  "nan",
  "NaN",
  "-0",
  "0.0",
  "007",
  "1.",
  "-",
  "1e3",
  "1E+400",
  "0.0000001",
  "1.2.3",
  "12ab",
  "[1]",
  "{}",
  "",
  '"null"',
  '""',
  '"2,5"',
  '"0012"',
  '"n/a"',
  '"None"',
  '"20 kW"',
  '"[]"',
  '"1970-01-01T00:00:12Z"',
  "1.50",
  '"a\\"b"',
  '"é"',
  '"\ufeff"',
  "'q'",
  "9007199254740993",
];
const odd = fc.constantFrom(...oddities);
const mostly = (usual) => fc.oneof({ weight: 12, arbitrary: usual }, { weight: 1, arbitrary: odd });
const HOLES = {
  V: mostly(
    fc.oneof(
      fc.stringMatching(/^-?\d{1,3}(\.\d{1,2})?$/),
      fc.stringMatching(/^\d{1,9}\.\d{1,9}$/),
      fc.constant('"on"'),
    ),
  ),
  T: mostly(
    fc.constantFrom(
      "1760000000",
      "1760000000123",
      "1760000000.5",
      "1760000000123456789",
      "12",
      '"2025-10-09T10:53:20"',
      '"2025-10-09T10:53:20Z"',
    ),
  ),
  D: mostly(fc.constantFrom('"root.a.d1"', '"d2"', "7")),
};

function messagesOf(form) {
  const parts = form.split(/(?<=[:[, ])([VTD])/).map((part, index) => (index % 2 ? HOLES[part] : fc.constant(part)));
  const encoding = fc.constantFrom(...Array(9).fill("utf8"), "latin1");
  const message = fc.tuple(fc.tuple(...parts), encoding, fc.constantFrom("s/1", "root/s"), fc.constantFrom("c1", "c2"));
  return fc.array(message, { minLength: 40, maxLength: 40 });
}

const outcome = ({ rows, problems, notices, filtered }) => ({
  filtered: filtered.length,
  notices: notices.map(({ text }) => text),
  // Records that have one time may come as one row or as several, which stores the same points.
  points: rows.flatMap(({ message, shape: { names, types, categories, ...place }, time, values }) => {
    const tags = values.filter((_, index) => categories?.[index] === "TAG");
    const points = values.map((value, index) => [
      message.receivedAt,
      place,
      tags,
      time,
      names[index],
      types[index],
      value,
    ]);
    return points.filter((point, index) => categories?.[index] !== "TAG" && !isNoReading(point.at(-1), false));
  }),
  problems: problems.map(({ reason }) => reason),
});

test("gives what the general path gives", async () => {
  const read = spyOn(FastPath.prototype, "read");
  const property = fc.asyncProperty(
    fc.constantFrom(...SETTINGS),
    fc.constantFrom("ms", "ns"),
    fc.constantFrom(...FORMS).chain(messagesOf),
    async (settings, precision, drawn) => {
      const caching = testMapper(settings);
      const general = testMapper(settings);
      const messages = drawn.map(([parts, encoding, topic, clientId], index) =>
        testMessage(topic, Buffer.from(parts.join(""), encoding), {
          clientId,
          username: clientId,
          receivedAt: ARRIVAL + index,
        }),
      );
      const learners = ["learnFlat", "learnIotdbForm"].map((name) => spyOn(FastPath.prototype, name).mockReturnValue());
      const expected = outcome(await general.map(messages, precision));
      for (const learner of learners) learner.mockRestore();
      expect(outcome(await caching.map(messages, precision))).toEqual(expected);
    },
  );
  await fc.assert(property, { seed: 9, numRuns: 900 });
  expect(read.mock.results.filter(({ value }) => value).length).toBeGreaterThan(5000);
  expect(read.mock.results.filter(({ value }) => value?.shape).length).toBeGreaterThan(2000);
  expect(read.mock.results.filter(({ value }) => Array.isArray(value)).length).toBeGreaterThan(50);
  read.mockRestore();
}, 120_000);

test("takes every message after each device's first, with thousands of devices on one topic", async () => {
  const payload = (index) =>
    `{"device":"root.a.d${index % 5000}","timestamp":${ARRIVAL + index},"measurements":["a","b"],"values":[${(index / 100).toFixed(2)},-1.25]}`;
  const messages = Array.from({ length: 10_000 }, (_, index) => testMessage("in", payload(index)));
  const learn = spyOn(FastPath.prototype, "learnIotdbForm");
  const { rows } = await testMapper().map(messages, "ms");
  expect(learn).toHaveBeenCalledTimes(5000);
  learn.mockRestore();
  expect(rows[5010]).toMatchObject({ shape: { device: "root.a.d10" }, time: ARRIVAL + 5010, values: ["50.10", -1.25] });
  expect(rows[5010].shape).toBe(rows[10].shape);
});
