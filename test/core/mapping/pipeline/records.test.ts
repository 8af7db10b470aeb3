import { describe, expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { AUTO, mapped, route, testMapper, testMessage } from "../../../support/mapping.ts";

const T = 1_760_000_000_000;
const settingsWith = (options) => ({ ...AUTO, ...route("r", { topic: "d", ...options }) });
const textOf = (payload) =>
  typeof payload === "string" || Buffer.isBuffer(payload) ? payload : JSON.stringify(payload);

async function read(payload, options = {}) {
  const { points, reasons } = await mapped("d", textOf(payload), settingsWith(options));
  return { points: points.map((point) => point.replace(/^root\.mqtt\.(d\.)?/, "")), reasons };
}

const TAGS = { rows_from: "tags", measurement: "{row.n}", value_field: "v" };

describe("records", () => {
  test.each([
    [
      "an object at the end of the path is one record",
      { a: { b: { t: 1 } }, x: 2 },
      { rows_from: "a.b" },
      ["t DOUBLE 1"],
    ],
    ["an empty list has none", { tags: [] }, TAGS, []],
    [
      "a measurement without value_field is a prefix",
      { tags: [{ n: "L1", u: 230, i: 2 }] },
      { rows_from: "tags", measurement: "{row.n}" },
      ["L1_u DOUBLE 230", "L1_i DOUBLE 2"],
    ],
    [
      "fields and times are looked up from the inside out",
      { ts: T, n: "outer", tags: [{ v: 1 }, { n: "own", v: 2, ts: T + 1 }] },
      TAGS,
      [`outer DOUBLE 1 @${T}`, `own DOUBLE 2 @${T + 1}`],
    ],
    ["a name is one level", { tags: [{ n: "a.*", v: 1 }] }, TAGS, ["`a.*` DOUBLE 1"]],
    [
      "keep_if takes several values, and its field is not stored",
      [192, 0, "Good"].map((q, t) => ({ q, t, ts: T + t })),
      { "keep_if.q": "192,Good" },
      [`t DOUBLE 0 @${T}`, `t DOUBLE 2 @${T + 2}`],
    ],
    [
      "a table gets its tags from the record",
      { ts: T, meters: [{ sn: "A7", kw: 1 }] },
      { rows_from: "meters", database: "db", table: "m", "tag.sn": "{row.sn}" },
      [`db.m.sn TAG STRING A7 @${T}`, `db.m.kw FIELD DOUBLE 1 @${T}`],
    ],
    [
      "a negative step reads a list that starts with the newest",
      { ts: T, s: [3, 2] },
      { rows_from: "s", measurement: "x", time_step: "-1m" },
      [`x DOUBLE 3 @${T}`, `x DOUBLE 2 @${T - 60_000}`],
    ],
    [
      "options for values use the name that measurement gave",
      { tags: [{ n: "Temp", v: 215 }] },
      { ...TAGS, "scale.Temp": "0.1", "rename.Temp": "t" },
      ["t DOUBLE 21.5"],
    ],
    [
      "a second number is no part of a unit",
      { a: "1/2", b: "1d 2h", c: "3h2m", d: "5 m3/h", e: "9 W/m^2", f: "400 ppm CO2" },
      { strip_unit: "*" },
      ["a TEXT 1/2", "b TEXT 1d 2h", "c TEXT 3h2m", "d DOUBLE 5", "e DOUBLE 9", "f DOUBLE 400"],
    ],
    [
      "with decimal commas, a point in text is for thousands, and one in a JSON number is not",
      '{"a":"1.200","b":"1.200 kWh","c":"1.200,5 kWh","d":1.200,"e":"1.25 kWh"}',
      { decimal_comma: true, strip_unit: "b,c,d,e" },
      ["a DOUBLE 1200", "b DOUBLE 1200", "c DOUBLE 1200.5", "d DOUBLE 1.2", "e DOUBLE 1.25"],
    ],
    [
      "with decimal commas, kv has points for thousands too",
      "a=1.200;b=1.234;c=1,5",
      { formatter: "kv", decimal_comma: true },
      ["a DOUBLE 1200", "b DOUBLE 1234", "c DOUBLE 1.5"],
    ],
    [
      "with decimal commas, so has a cell of CSV with a unit",
      "a;b\n1.200 kWh;1.200",
      { formatter: "csv", decimal_comma: true, strip_unit: "a" },
      ["a DOUBLE 1200", "b DOUBLE 1200"],
    ],
    [
      "values go through no_reading, map, strip_unit, scale and offset in that order",
      { a: "--", b: "LOW", c: "3 V", d: "other" },
      { no_reading: "--", "map.*": "LOW:2", strip_unit: "c", "scale.*": "0.1", "offset.c": "1" },
      ["b DOUBLE 0.2", "c DOUBLE 1.3", "d TEXT other"],
    ],
  ])("%s", async (_, payload, options, points) => {
    expect(await read(payload, options)).toEqual({ points, reasons: [] });
  });

  test.each([
    ["no name", { tags: [{ v: 9 }, { n: "a", v: 1 }] }, TAGS, "{row.n}"],
    [
      "a bad time",
      {
        tags: [
          { n: "b", v: 9, t: "x" },
          { n: "a", v: 1 },
        ],
      },
      { ...TAGS, time_field: "t" },
      "time field",
    ],
    ["too many items", { rows: [[9, 9], [1]] }, { rows_from: "rows", columns: "a" }, "1 columns"],
  ])("a record with %s is rejected alone", async (_, payload, options, reason) => {
    expect(await read(payload, options)).toEqual({
      points: ["a DOUBLE 1"],
      reasons: [expect.stringContaining(reason)],
    });
  });

  test("lists of different lengths are not paired", async () => {
    const result = await read({ ts: [T, T + 1], a: [1] }, { parallel_lists: true });
    expect(result).toEqual({ points: [], reasons: [expect.stringContaining("cannot pair")] });
  });
});

describe("a message with nothing at rows_from", () => {
  const options = { rows_from: "Messages.Payload", "keep_if.Kind": "data" };
  const outcomeOf = async (...Messages) => {
    const message = testMessage("d", JSON.stringify({ Messages }));
    const { rows, problems, filtered } = await testMapper(settingsWith(options)).map([message], "ms");
    return { rows: rows.length, problems: problems.length, filtered: filtered[0]?.records ?? 0 };
  };

  test("is left out and counted if keep_if rules it out", async () => {
    expect(await outcomeOf({ Kind: "keepalive" })).toEqual({ rows: 0, problems: 0, filtered: 1 });
    const data = { Kind: "data", Payload: { t: 1 } };
    expect(await outcomeOf({ Kind: "keepalive" }, data)).toEqual({ rows: 1, problems: 0, filtered: 1 });
  });

  test.each([[{ Kind: "data" }], [{ payload: { t: 1 } }]])("is otherwise a reject: %j", async (one) => {
    expect(await outcomeOf(one)).toEqual({ rows: 0, problems: 1, filtered: 0 });
  });
});

test("keep_if leaves out an envelope whose bytes are missing or of another kind", async () => {
  const options = {
    formatter: "binary",
    decode_field: "data",
    decode: "base64",
    layout: "a:u16be",
    "keep_if.fPort": "2",
  };
  expect(await read({ fPort: 2, data: "ATs=" }, options)).toEqual({ points: ["a DOUBLE 315"], reasons: [] });
  for (const data of [undefined, "AQID", "ATs="]) {
    expect(await read({ fPort: 5, data }, options)).toEqual({ points: [], reasons: [] });
  }
  for (const data of [undefined, "AQID"]) expect((await read({ fPort: 2, data }, options)).reasons).toHaveLength(1);
});

test("4 MiB of empty lists is refused at a stated limit, also as gzip", async () => {
  const payload = Buffer.from(`[${"[],".repeat(1_398_000)}[]]`);
  for (const bytes of [payload, gzipSync(payload)]) {
    expect(await read(bytes)).toEqual({ points: [], reasons: [expect.stringContaining("limit")] });
  }
});
