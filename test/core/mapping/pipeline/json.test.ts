import { describe, expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { ARRIVAL, AUTO, mapped, pointsOf, route, testMapper, testMessage } from "../../../support/mapping.ts";

const row = (rest, device = "root.a.d") => `{"device":"${device}",${rest}}`;

describe("IoTDB's form", () => {
  test.each([{}, AUTO])("gives rows and batches alike under %j", async (settings) => {
    const single = row('"timestamp":"5","measurements":["a","`b-1`"],"values":[1.50,"x"]');
    const batch = row('"timestamps":[6,7.9],"measurements":["n"],"values":[[1],[2]],"datatypes":["int32"]', "shed");
    expect(await pointsOf("any", `[${single},${batch},]`, settings)).toEqual([
      "root.a.d.a DOUBLE 1.5 @5",
      "root.a.d.`b-1` TEXT x @5",
      "root.mqtt.shed.n INT32 1 @6",
      "root.mqtt.shed.n INT32 2 @7",
    ]);
  });

  test("keeps nanoseconds and 64-bit integers exact", async () => {
    const payload = row('"timestamp":1760000000123456789,"measurements":["n"],"values":[9007199254740993]');
    expect(await pointsOf("t", payload, {}, { precision: "ns" })).toEqual([
      "root.a.d.n INT64 9007199254740993 @1760000000123456789",
    ]);
  });

  test("takes failed readings for none, but stores NaN", async () => {
    const payload = row('"measurements":["a","b","c","d","e","f"],"values":[nan,-inf,null,"null",NaN,"nan"]');
    expect(await pointsOf("t", payload)).toEqual(["root.a.d.e DOUBLE NaN", "root.a.d.f TEXT nan"]);
  });

  test.each([
    ['"measurements":["ok","a"],"values":[1,[2]]', "nested"],
    ['"measurements":["ok","ok"],"values":[1,2]', "twice"],
    ['"measurements":["","ok"],"values":[2,1]', "empty"],
    [`"measurements":["${"x".repeat(256)}","ok"],"values":[2,1]`, "limit of 255"],
    ['"measurements":["ok","a"],"values":[1,2],"datatypes":["DOUBLE","REAL"]', "REAL"],
    ['"measurements":["ok"],"timestamps":[null,"soon"],"values":[[1],[2]]', "row 2: the timestamp"],
    ['"measurements":["ok"],"timestamps":[null,1760000000000000],"values":[[1],[2]]', "precision"],
    ['"measurements":["ok"],"timestamps":[null,5],"values":[[1],[2,3]]', "row 2: there are 1 measurements but 2"],
    ['"measurements":["ok"],"timestamps":[null],"values":[[1],[2]]', "1 timestamps but 2 rows"],
    ['"measurements":["ok"],"values":[1]}\n{"device":"root.a.d","measurements":[', "line 2"],
  ])("stores the rest around fault %#", async (rest, reason) => {
    const { points, reasons } = await mapped("t", row(rest));
    expect(points).toEqual(["root.a.d.ok DOUBLE 1"]);
    expect(reasons).toEqual([expect.stringContaining(reason)]);
  });

  test.each([
    [row('"measurement":["a"],"values":[1]'), '"measurements" list'],
    [row('"measurements":["a"],"values":[21,5]'), "decimal comma"],
    [row('"measurements":["a"],"timestamps":[1,2],"values":[[1]]'), "2 timestamps but 1 rows"],
    [row('"measurements":["a"],"timestamp":"2025-10-09 10:00","values":[1]'), "time_zone"],
    [row('"measurements":["a"],"values":[1]', "root.`__system`.x"), "own database"],
    [row('"t":1'), "formatter=auto"],
    ['{"measurements":["a"],"values":[1]}', "formatter=auto"],
    ['{"t":1}', "formatter=auto"],
    ["4.5", "formatter=auto"],
  ])("rejects %s", async (payload, reason) => {
    expect(await mapped("t", payload)).toMatchObject({ points: [], reasons: [expect.stringContaining(reason)] });
  });

  test.each([
    ["root.sg.d1.s1", "4.5", "root.sg.d1.s1 DOUBLE 4.5"],
    ["root/sg/d1/time", '"on"', "root.sg.d1.time_ TEXT on"],
    ["root/sg/d1", '{"measurements":["t"],"values":[1]}', "root.sg.d1.t DOUBLE 1"],
    ["root.sg.d1", '{"timestamp":5,"rh":48.5}', "root.sg.d1.rh DOUBLE 48.5 @5"],
  ])("lets the topic %s stand for the path", async (topic, payload, point) => {
    expect(await pointsOf(topic, payload)).toEqual([point]);
  });
});

describe("auto", () => {
  const flat = async (payload) =>
    (await pointsOf("d", payload, AUTO)).map((point) => point.slice("root.mqtt.d.".length));

  test.each([
    ['{"E":{"P":[40,0]},"on":true,"gone":null,"none":{}}', ["E_P_0 DOUBLE 40", "E_P_1 DOUBLE 0", "on BOOLEAN true"]],
    ['{"device":"x","values":3}', ["device TEXT x", "values DOUBLE 3"]],
    ["hello, world", ["value TEXT hello, world"]],
    ["#ff8800", ["value TEXT #ff8800"]],
    ["[1,2]", ["value_0 DOUBLE 1", "value_1 DOUBLE 2"]],
    ['{"TS":1760000000,"v":1}', ["v DOUBLE 1 @1760000000000"]],
    ['{"time":"1760000000123456","v":1}', ["v DOUBLE 1 @1760000000123"]],
    ['{"time":"2025-10-09T10:53:20+02:00","v":1}', ["v DOUBLE 1 @1760000000000"]],
    ['{"time":"20251009T085320Z","v":1}', ["v DOUBLE 1 @1760000000000"]],
    ['{"time":"2025-10-09T10:53:20+02:00[Europe/Berlin]","v":1}', ["v DOUBLE 1 @1760000000000"]],
    ['{"time":"2025-10-09 10:53:20.5 +0200 CEST","v":1}', ["v DOUBLE 1 @1760000000500"]],
    ["21.5\r\n21.6\r\n", ["value DOUBLE 21.5", "value DOUBLE 21.6"]],
    ["line 1\n2", ["value TEXT line 1\n2"]],
    ['{"Time":"2025-10-09T10:53:20","v":1}', ["v DOUBLE 1"]],
    ['{"time":86400,"ts":1760000000}', ["time_ DOUBLE 86400 @1760000000000"]],
    ['{"a":{"ts":1760000000}}', ["a_ts DOUBLE 1760000000"]],
    ['[{"ts":1760000000,"v":1},{"ts":1760000001,"v":2}]', ["v DOUBLE 1 @1760000000000", "v DOUBLE 2 @1760000001000"]],
  ])("reads %s", async (payload, points) => {
    expect(await flat(payload)).toEqual(points);
  });

  test.each(["None", "ovf", "unknown", "unavailable", "nan", "-inf", "null", "", " \n", "{}", "[]", '{"t":nan}'])(
    "finds no reading in %j",
    async (payload) => expect(await flat(payload)).toEqual([]),
  );

  test("an infinite number is no time, and the rest of its row is stored", async () => {
    expect(await mapped("d", '{"ts":1e999,"v":1}', AUTO)).toMatchObject({
      points: ["root.mqtt.d.v DOUBLE 1"],
      causes: ["type"],
    });
  });

  test("reports two fields that flatten to one name, and stores the first", async () => {
    expect(await mapped("d", '{"a_b":1,"a":{"b":2}}', AUTO)).toMatchObject({
      points: ["root.mqtt.d.a_b DOUBLE 1"],
      reasons: [expect.stringContaining('"a_b" and "a.b" collide')],
    });
  });

  const clean = '{"t":21.5,"at":"Küche"}';
  test.each([
    ["a byte-order mark", `\ufeff${clean}`],
    ["trailing NULs", `${clean}\r\n\0\0\0`],
    ["padded numbers", '{"t":  021.50,"at":"Küche"}'],
    ["padded numbers in quotes", '{"t":" 21.5 ","at":"Küche"}'],
    ["Latin-1", Buffer.from(clean, "latin1")],
    ["UTF-16", Buffer.from(`\ufeff${clean}\0`, "utf16le")],
    ["JSON encoded twice", JSON.stringify(clean)],
    ["objects a line apart", '{"t":21.5}\r\n{"at":"Küche"}\r\n'],
    ["JSON in quotes, unescaped", `"${clean}"`],
    ["Python's bytes as text", `b'${clean}'`],
    ["encoded objects a line apart", ['{"t":21.5}', '{"at":"Küche"}'].map((line) => JSON.stringify(line)).join("\r\n")],
    ["a byte-order mark on each line", '\ufeff{"t":21.5}\n\ufeff{"at":"Küche"}'],
    ["a decimal comma", '{"t":"21,5","at":"Küche"}'],
  ])("gives the clean rows despite %s", async (_, payload) => {
    expect(await flat(payload)).toEqual(["t DOUBLE 21.5", "at TEXT Küche"]);
  });

  test.each(["\ufeff21.5", " 21.50\r\n", "21.5\0\0", "21,5", '"21.5"'])(
    "reads the bare %j as a number",
    async (payload) => {
      expect(await flat(payload)).toEqual(["value DOUBLE 21.5"]);
    },
  );

  test.each([
    [Buffer.from([1, 2, 0xff, 0x80]), "binary"],
    [gzipSync(clean).subarray(0, -3), "gzip"],
    [Buffer.from(clean, "utf16le"), "UTF-16"],
    [`{"t":21.5}\0stale"}`, "then a NUL"],
    ['{"t":21.5,"at":"K', "cut short"],
    ['"t":21.5}', "not valid JSON"],
    ['{"t":21,5}', "decimal comma"],
    ["1,234", "decimal_comma=true"],
  ])("names the cause of unreadable payload %#", async (payload, reason) => {
    expect(await mapped("d", payload, AUTO)).toMatchObject({ points: [], reasons: [expect.stringContaining(reason)] });
  });
});

describe("rows without a time", () => {
  const three = '{"v":1}\n{"v":2}\n{"v":3}';

  test("do not overwrite each other", async () => {
    const { rows } = await testMapper(AUTO).map([testMessage("d", three)], "ms");
    expect(rows.map(({ time, values }) => [time - ARRIVAL, ...values])).toEqual([
      [-2, 1],
      [-1, 2],
      [0, 3],
    ]);
  });

  test("are reported rather than overwrite the message before", async () => {
    const messages = [testMessage("d", '{"v":0}', { receivedAt: ARRIVAL - 2 }), testMessage("d", three)];
    const { rows, problems } = await testMapper(AUTO).map(messages, "ms");
    expect(rows.map(({ time, values }) => [time - ARRIVAL, ...values])).toEqual([
      [-2, 0],
      [-1, 2],
      [0, 3],
    ]);
    expect(problems).toMatchObject([{ cause: "time" }]);
  });

  test("are counted when they share an arrival time", async () => {
    const mapper = testMapper(AUTO);
    const payloads = ['{"v":1}', '{"v":2}', '{"ts":1760000000,"v":3}'];
    await mapper.map(
      payloads.map((payload) => testMessage("d", payload, { sharesTime: true })),
      "ms",
    );
    expect(mapper.sharedTimes).toBe(2);
  });
});

describe("limits", () => {
  const many = (count, item) => Array(count).fill(item).join();

  test.each([
    ["nesting", `${'{"a":'.repeat(65)}1${"}".repeat(65)}`, "64 levels"],
    [
      "rows",
      row(`"measurements":["a"],"timestamps":[${many(100_001, 1)}],"values":[${many(100_001, "[1]")}]`),
      "100000 rows",
    ],
    ["objects", `[${many(100_001, "{}")}]`, "100000 rows"],
    ["measurements", `[${many(10_001, 1)}]`, "10000 measurements"],
    ["name length", `{"${"k".repeat(100_000)}":[${many(9000, 1)}]}`, "255 characters"],
  ])("refuses a message past the limit on %s", async (_, payload, reason) => {
    expect(await mapped("d", payload, AUTO)).toEqual({
      points: [],
      reasons: [expect.stringContaining(reason)],
      causes: ["limit"],
    });
  });

  test("lists only the first problems of a message", async () => {
    const { reasons } = await mapped("t", `[${many(100, '{"t":1}')}]`);
    expect(reasons).toHaveLength(21);
    expect(reasons.at(-1)).toBe("and 80 more problems");
  });
});

describe("IoTDB's form with a time_field", () => {
  const T = 1_760_000_000_000;
  const dateFields = (time) => new Date(time).toISOString().replace(/(.+)T(.+)\..*/, '"date":"$1","time":"$2"');

  /** The later messages could take the fast path. */
  async function mapThree(options, fieldsAt) {
    const mapper = testMapper(route("r", { topic: "d/{level}", ...options }));
    const messages = [T, T + 1000, T + 2000].map((time) =>
      testMessage(`d/${T}`, row(`${fieldsAt(time)},"measurements":["a"],"values":[1]`)),
    );
    const { rows, notices } = await mapper.map(messages, "ms");
    return { times: rows.map(({ time }) => time), notices: notices.map(({ kind }) => kind) };
  }

  test.each([
    ["at", (time) => `"at":${time},"timestamp":1`],
    ["meta.ts", (time) => `"meta":{"ts":${time}}`],
    ["{row.date} {row.time}", dateFields],
  ])("reads %s", async (time_field, fieldsAt) => {
    const times = [T, T + 1000, T + 2000];
    expect(await mapThree({ time_field, time_zone: "UTC" }, fieldsAt)).toEqual({ times, notices: [] });
  });

  test("reads a level of the topic, and not a key of that name", async () => {
    expect(await mapThree({ time_field: "{level}" }, () => '"level":5')).toEqual({ times: [T, T, T], notices: [] });
  });

  test.each(['"other":1', '"at":null'])("gives a notice for each message that has only %s", async (fields) => {
    expect(await mapThree({ time_field: "at" }, () => fields)).toEqual({
      times: [ARRIVAL, ARRIVAL, ARRIVAL],
      notices: ["time_missing", "time_missing", "time_missing"],
    });
  });
});
