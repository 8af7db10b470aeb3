import { expect, spyOn, test } from "bun:test";
import { encode as encodeMsgpack } from "@msgpack/msgpack";
import { encode as encodeCbor } from "cborg";
import fc from "fast-check";
import { FastPath } from "../../../../src/core/mapping/pipeline/fast-path.ts";
import { PayloadLearner } from "../../../../src/core/mapping/pipeline/learn-payloads.ts";
import { isNoReading } from "../../../../src/core/model/values.ts";
import { ByteRange } from "../../../../src/core/util/byte-ranges.ts";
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

/** CSV and line protocol: W is a word, E an epoch and N a name. */
const words = `null NULL true F nan NaN inf ovf -0 -0.0 0.0 007 1. .5 - +5 1e3 1E+400 1e+21 0.0000001 1.2.3 12ab 1.200 1.50
  5i -5i 5u 7i32 1.5f 9007199254740993 9007199254740993i a b ts n/a None 2,5 1;2 a=b a\\ é "x" "" "null" "é" "a,b=c" "q
  # 0x1p3 2025-10-09T10:53:20Z`;
const oddWord = fc.constantFrom(...words.split(/\s+/), "", " 1", "1 ", "a b", "1\n", '"a b"');
const mostlyWord = (usual) => fc.oneof({ weight: 9, arbitrary: usual }, { weight: 1, arbitrary: oddWord });
const WORD_HOLES = {
  W: mostlyWord(fc.oneof(fc.stringMatching(/^-?[1-9]\d{0,2}(\.\d{1,3})?$/), fc.stringMatching(/^\d\.\d{1,17}$/))),
  E: mostlyWord(fc.constantFrom("1760000000", "1760000000123", "1760000000.5", "1760000000123456789", "12", "-1")),
  N: mostlyWord(fc.constantFrom("d1", "d2", "7", "true")),
};

function textOf(form, holes, hole) {
  const parts = form.split(hole).map((part, index) => (index % 2 ? holes[part] : fc.constant(part)));
  const encoding = fc.constantFrom(...Array(9).fill("utf8"), "latin1");
  return fc.tuple(fc.tuple(...parts), encoding).map(([parts, encoding]) => Buffer.from(parts.join(""), encoding));
}

const jsonOf = (form) => textOf(form, HOLES, /(?<=[:[, ])([VTD])/);
const wordsOf = (form) => textOf(form, WORD_HOLES, /([WEN])/);

const oddValue = fc.constantFrom(
  ...[null, true, Number.NaN, -0, 1e300, 2n ** 63n, "", "n/a", "2,5", "0012", "é", "a\0b", "\x01", "null"],
  ...[[1], {}, new Uint8Array([0, 18])],
);
const mostlyValue = (usual) => fc.oneof({ weight: 9, arbitrary: usual }, { weight: 1, arbitrary: oddValue });
const VALUE_HOLES = {
  V: mostlyValue(fc.oneof(fc.integer(), fc.nat(30), fc.double(), fc.float(), fc.constant("on"))),
  T: mostlyValue(fc.constantFrom(1_760_000_000, 1_760_000_000_123, 1_760_000_000.5, 12, "2025-10-09T10:53:20Z")),
  D: mostlyValue(fc.constantFrom("root.a.d1", "d2", 7)),
};

/** The documents of a JSON form in another encoding, now and then cut short or with one byte changed. */
function binaryOf(form, encode) {
  const withHoles = (node) => {
    if (Array.isArray(node)) return fc.tuple(...node.map(withHoles));
    if (node === null || typeof node !== "object") return VALUE_HOLES[node] ?? fc.constant(node);
    const entries = Object.entries(node).map(([key, child]) => [key, withHoles(child)]);
    return fc.record(Object.fromEntries(entries), { noNullPrototype: true });
  };
  const document = withHoles(JSON.parse(form.replace(/(?<=[:[, ])[VTD]/g, '"$&"').replace("\0", "")));
  return fc.tuple(document, fc.nat(400), fc.nat(255)).map(([value, at, byte]) => {
    const bytes = Buffer.from(encode(value));
    bytes[at] = byte;
    return at === 400 ? bytes.subarray(0, -1) : bytes;
  });
}

const withFormat = (formatter, more) => (settings) => ({
  ...settings,
  ...route("r", { topic: settings["gateway_route.r.topic"] ?? "#", formatter, ...more }),
});
const pick = (items, arbitraryOf) => fc.constantFrom(...items).map((item) => [arbitraryOf(item)]);
const FLAT_SETTINGS = SETTINGS.filter((settings) => !Object.keys(settings).some((key) => /_from$/.test(key)));

/** For each format: its settings, its payloads, and how many runs they get. */
const FORMATS = {
  json: [SETTINGS, pick(FORMS, jsonOf), 400],
  cbor: [SETTINGS.map(withFormat("cbor")), pick(FORMS, (form) => binaryOf(form, encodeCbor)), 120],
  msgpack: [
    SETTINGS.map(withFormat("msgpack")),
    pick(FORMS, (form) => binaryOf(form, (value) => encodeMsgpack(value, { useBigInt64: true }))),
    120,
  ],
  "csv with a header": [
    [{}, { decimal_comma: true }, { separator: ";" }].flatMap((more) => FLAT_SETTINGS.map(withFormat("csv", more))),
    pick(
      ["ts,id,a,b\r\nE,N,W,W\r\n", "a;b\nW;W", "a\nW", "sep=|\nid|b\nN|W", "a;b (1,5)\nW;W", "a,b\n1,2\nW,W"],
      wordsOf,
    ),
    120,
  ],
  "csv with columns": [
    [{ columns: "ts,id,a,b" }, { columns: "ts,-,-,a", decimal_comma: false }, { columns: "a", skip_lines: 1 }].flatMap(
      (more) => FLAT_SETTINGS.map(withFormat("csv", more)),
    ),
    pick(["E,N,W,W", "E;N;W;W\n", "ts\tid\ta\tb\nE\tN\tW\tW", "N\nW", "ts,N,W,a"], wordsOf),
    120,
  ],
  line: [
    [{}, {}, { time_unit: "s" }, { table: "{x}", topic: "{x}/#" }].map((more) => withFormat("line", more)({})),
    pick(
      ["m,id=N a=W,b=W E", "m a=W\n", 'm,id=N,a=N a=Wi,s="N",t=N E', "m,id=N k=N a=W E", "N a=Wf", "m a=W E\nm a=W"],
      wordsOf,
    ),
    160,
  ],
};

const readFast = FastPath.prototype.read;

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

/** As the forwarder does: one message at a time, from memory that is overwritten afterwards. */
async function mapKnownRowsFirst(mapper, messages, precision) {
  const all = { rows: [], problems: [], notices: [], filtered: [], known: 0 };
  const rowOf = mapper.knownRowReader(precision);
  for (const message of messages) {
    const bytes = Uint8Array.of(55, ...message.payload.view(), 55);
    const row = rowOf({ ...message, payload: new ByteRange(bytes, 1, bytes.length - 1) });
    bytes.fill(0);
    if (row) all.known++;
    const mapped = row ? { rows: [{ ...row, values: [...row.values] }] } : await mapper.map([message], precision);
    for (const [name, list] of Object.entries(mapped)) all[name].push(...list);
  }
  return all;
}

test.each(Object.keys(FORMATS))(
  "gives what the pipeline gives, for %s",
  async (format) => {
    const [allSettings, payloads, numRuns] = FORMATS[format];
    const messagesOf = ([payload]) => {
      const message = fc.tuple(payload, fc.constantFrom("s/1", "root/s"), fc.constantFrom("c1", "c2"));
      return fc.array(message, { minLength: 40, maxLength: 40 });
    };
    const read = spyOn(FastPath.prototype, "read");
    let [finished, lists, known] = [0, 0, 0];
    const property = fc.asyncProperty(
      fc.constantFrom(...allSettings),
      fc.constantFrom("ms", "ns"),
      payloads.chain(messagesOf),
      async (settings, precision, drawn) => {
        const messages = drawn.map(([payload, topic, clientId], index) =>
          testMessage(topic, payload, { clientId, username: clientId, receivedAt: ARRIVAL + index, gapBefore: 1000 }),
        );
        read.mockReturnValue();
        const expected = outcome(await testMapper(settings).map(messages, precision));
        read.mockReset();
        read.mockImplementation(readFast);
        expect(outcome(await testMapper(settings).map(messages, precision))).toEqual(expected);
        finished += read.mock.results.filter(({ value }) => value?.shape).length;
        lists += read.mock.results.filter(({ value }) => Array.isArray(value)).length;
        const lent = await mapKnownRowsFirst(testMapper(settings), messages, precision);
        expect(outcome(lent)).toEqual(expected);
        known += lent.known;
      },
    );
    try {
      await fc.assert(property, { seed: 9, numRuns, endOnFailure: true });
    } finally {
      read.mockRestore();
    }
    expect(Math.min(finished, known)).toBeGreaterThan(numRuns);
    if (format === "json") expect(lists).toBeGreaterThan(10);
  },
  120_000,
);

test("takes every message after each device's first, with thousands of devices on one topic", async () => {
  const payload = (index) =>
    `{"device":"root.a.d${index % 5000}","timestamp":${ARRIVAL + index},"measurements":["a","b"],"values":[${(index / 100).toFixed(2)},-1.25]}`;
  const messages = Array.from({ length: 10_000 }, (_, index) => testMessage("in", payload(index)));
  const learn = spyOn(PayloadLearner.prototype, "learnIotdbForm");
  const { rows } = await testMapper().map(messages, "ms");
  expect(learn).toHaveBeenCalledTimes(5000);
  learn.mockRestore();
  expect(rows[5010]).toMatchObject({ shape: { device: "root.a.d10" }, time: ARRIVAL + 5010, values: ["50.10", -1.25] });
  expect(rows[5010].shape).toBe(rows[10].shape);
});
