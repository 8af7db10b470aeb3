import { describe, expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { mapped, pointsOf, route } from "../../../support/mapping.ts";
import { Random } from "../../../support/sim/random.ts";
import { optionsOf, settingsOf, suggestFor } from "./support.ts";

const [T, T2] = [1_760_000_000_000, 1_760_000_001_000];
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
const TAGS = { values: [{ id: "Temp", v: 1.5 }] };
const TAG_OPTIONS = "rows_from=values measurement={row.id} value_field=v";

describe("what the samples settle", () => {
  test.each([
    ["a bare value", "71.5", ""],
    ["IoTDB's own form", { device: "root.a.b", timestamp: T, measurements: ["t"], values: [1] }, ""],
    ["a list that keeps its positions", { phases: [230, 231, 229], rx: [{ rssi: -9 }] }, ""],
    ["a count that is as large as an epoch", { wh: 1_760_000_000 }, ""],
    ["dates that are readings", { billing_date: "2025-01-31", last_reset_time: "2025-01-31T10:00:00Z", m3: 4 }, ""],
    ["one name and value", { tag: "Temp", value: 1, ts: T }, "measurement={row.tag} value_field=value time_field=ts"],
    [
      "a device, with the time in a header",
      { header: { deviceId: "m1", ts: T }, kw: 1 },
      "device=t.{payload.header.deviceId} time_field=header.ts",
    ],
    [
      "several sensors, each at its own time",
      [
        { sensor: "a", ts: T, t: 1, rh: 2 },
        { sensor: "b", ts: T2, t: 1, rh: 2 },
      ],
      "device=t.{row.sensor} time_field=ts",
    ],
    [
      "numbered samples of one sensor",
      [
        { id: 1, ts: T, t: 1, rh: 2 },
        { id: 2, ts: T2, t: 1, rh: 2 },
      ],
      "time_field=ts",
    ],
    [
      "one name on several phases",
      [
        { name: "volts", phase: "L1", value: 230 },
        { name: "volts", phase: "L2", value: 231 },
      ],
      "device=t.{row.phase} measurement={row.name} value_field=value",
    ],
    [
      "values whose key gives their type",
      [
        { name: "a", intValue: 1 },
        { name: "b", doubleValue: 1.5 },
      ],
      "measurement={row.name} value_field=*Value",
    ],
    ["more numbers than the value", [{ name: "a", value: 2, min: 1, max: 3 }], "measurement={row.name}"],
    [
      "a quality in words",
      [{ tag: "a", value: 2, quality: "Good" }],
      "measurement={row.tag} value_field=value keep_if.quality=Good,null",
    ],
    [
      "a list of samples for each sensor",
      { t: [{ ts: T, value: 1 }], rh: [{ ts: T, value: 2 }] },
      "rows_from={name} measurement={name} value_field=value time_field=ts",
    ],
    [
      "rows with a header beside them",
      { columns: ["time", "kw"], rows: [[T, 1.5]] },
      "rows_from=rows columns=time,kw time_field=time",
    ],
    [
      "names and values side by side",
      { names: ["a", "b"], values: [1, 2] },
      "parallel_lists=true measurement={row.names} value_field=values",
    ],
    [
      "a waveform that gives its step",
      { ts: T, interval_ms: 5, samples: [1, 2, 3] },
      "rows_from=samples measurement=samples time_step=5ms time_field=ts",
    ],
    [
      "a network server's envelope",
      { devEui: "a1", time: T, data: "ATs=", object: { t: 1 }, rxInfo: [{ gatewayId: "g", time: T2, rssi: -9 }] },
      "device=t.{payload.devEui} values_from=object time_field=time",
    ],
    ["readings beside their raw bytes", { payload: "030C0231", t: 1, rh: 2 }, ""],
    ["a day, which would make a day's messages overwrite each other", { date: "2025-10-09", t: 1 }, ""],
    ["parts that each have a serial number", { a: { serial: "x1", t: 1 }, b: { serial: "x2", t: 2 } }, ""],
    ["a name that looks like a current", { outlet_name: "4A", t: 1 }, ""],
    ["labels made of digits", { fw_version: "1.10", t: "1.5" }, "type.fw_version=TEXT"],
    [
      "a month's name",
      { at: "Thu, 09 Oct 2025 08:53:20 GMT", t: 1 },
      "time_field=at time_format=EEE, dd MMM yyyy HH:mm:ss XXX",
    ],
    ["a day above 12", { at: "10/13/2025 08:53 PM +0200", t: 1 }, "time_field=at time_format=MM/dd/yyyy hh:mm a XXX"],
    ["the only word beside a value", { service: "web", value: 1 }, "measurement={row.service} value_field=value"],
    ["a state beside a value", { status: "running", value: 1 }, ""],
    [
      "a name under an unknown key, among other fields",
      [{ zeit: T, wert: 1.5, kanal: "P1", einheit: "bar" }],
      "measurement={row.kanal} value_field=wert time_field=zeit",
    ],
    [
      "a name beside its list of samples",
      { name: "flow", samples: [{ ts: T, value: 1 }] },
      "rows_from=samples measurement={payload.name} value_field=value time_field=ts",
    ],
    ["epochs side by side with readings", { x: [T, T2], y: [1, 2] }, "parallel_lists=true time_field=x"],
    ["a flag for success", [{ id: "a", s: true, v: 1 }], "measurement={row.id} value_field=v keep_if.s=true,null"],
    ["a switch named s", [{ ts: T, s: true, w: 1 }], "time_field=ts"],
    [
      "a bad quality inside an object",
      [{ name: "a", value: 0, StatusCode: { Code: 2 ** 31, Symbol: "Bad" } }],
      "measurement={row.name} value_field=value keep_if.StatusCode.Symbol=Good,null",
    ],
    [
      "a bad quality of OPC UA",
      [{ name: "a", value: 0, StatusCode: 2 ** 31 }],
      "measurement={row.name} value_field=value keep_if.StatusCode=0,null",
    ],
    ["a status that is no quality", { reply: { status: "Bad setting", value: 1 } }, ""],
    ["a code that ends in a unit's letter", { mask: "650328292A" }, ""],
    ["a logger's record numbers", [T, T2].map((ts, no) => ({ ts, no, a: 1, b: 2 })), "time_field=ts"],
    ["seconds inside a time", { timestamp: { seconds: T / 1000 }, t: 1 }, "time_field=timestamp.seconds"],
    [
      "a title as wide as the header",
      `Logger,s1\nTIMESTAMP,T\nms,C\n${T},3.5`,
      "formatter=csv skip_lines=3 columns=TIMESTAMP,T time_field=TIMESTAMP",
    ],
    ["the moment of measuring", { measuredOn: "2025-10-09T08:53:20Z", t: 1 }, "time_field=measuredOn"],
    ["an epoch in ms under any key", { origin: T, t: 1 }, "time_field=origin"],
    ["a serial number that could be an epoch", { serial_no: T, t: 1 }, "device=t.{payload.serial_no}"],
    [
      "a name beside the reading's own UUID",
      [{ id: "7e3a0f3e-9e0b-4a8e-8a0e-0a8e8a0e0a8e", resourceName: "Temp", value: 1 }],
      "measurement={row.resourceName} value_field=value",
    ],
    [
      "labels under an unknown key, each at its own time",
      [
        { ts: T, messpunkt: "Druck", ist: 1 },
        { ts: T2, messpunkt: "Temp", ist: 2 },
      ],
      "device=t.{row.messpunkt} time_field=ts",
    ],
    [
      "states, which are no labels",
      [
        { ts: T, pump: "on", t: 1 },
        { ts: T2, pump: "off", t: 2 },
      ],
      "time_field=ts",
    ],
    [
      "one device of a gateway",
      { boiler: [{ ts: T, values: { bar: 1 } }] },
      "rows_from={key} device=t.{key} values_from=values time_field=ts",
    ],
    [
      "a value and a time for each key",
      { Temp: [1.5, T], Rpm: [7, T2] },
      "rows_from={name} columns=value,ts measurement={name} value_field=value time_field=ts",
    ],
    [
      "a value and a quality for each key",
      { a: { value: 1, quality: "good" }, b: { value: 0, quality: "bad" } },
      "rows_from={name} measurement={name} value_field=value keep_if.quality=good,null",
    ],
    ["SenML", [{ bn: "a/", n: "t", u: "Cel", v: 1 }], "formatter=senml"],
    ["SenML's keys with times in ms", [{ n: "t", v: 1, t: T }], "measurement={row.n} value_field=v time_field=t"],
    ["line protocol", "air,room=a t=1.5 1760000000", "formatter=line time_unit=s"],
    ["pairs parted by spaces", "t=1.5 rh=40", "formatter=kv"],
    ["CSV under a title", `Logger 7\nts;t\n${T};1,5\n${T2};2,5`, "formatter=csv skip_lines=1 time_field=ts"],
    ["CSV with a line of units", `ts,t\nms,C\n${T},1.5`, "formatter=csv skip_lines=2 columns=ts,t time_field=ts"],
    ["CSV with no header", `${T}|1.5|7`, "formatter=csv separator=| columns=ts,value1,value2 time_field=ts"],
    ["gzip in base64", base64(gzipSync(JSON.stringify(TAGS))), `decode=base64 ${TAG_OPTIONS}`],
    ["JSON in a field", { data: base64(JSON.stringify(TAGS)) }, `decode=base64 decode_field=data ${TAG_OPTIONS}`],
  ])("%s", async (_, payload, expected) => {
    const suggestion = await suggestFor([payload]);
    expect(optionsOf(suggestion)).toBe(expected);
    expect(suggestion).toMatchObject({ isReady: true, problems: [] });
  });

  test("the fields that are left out are named", async () => {
    const { text } = await suggestFor([{ battery: 88, history: [{ ts: T, t: 1, rh: 2 }] }]);
    expect(text).toContain('Not stored: "battery"');
  });

  test("an id is a device if it repeats, or if it is no count", async () => {
    const deviceOf = async (...ids) => optionsOf(await suggestFor(ids.map((id, t) => ({ id, t }))));
    expect(await deviceOf(41, 42, 43)).toBe("");
    expect(await deviceOf(41, 7, 41)).toBe("device=t.{payload.id}");
    expect(await deviceOf("00417733")).toBe("device=t.{payload.id}");
  });

  test("the format of most samples wins", async () => {
    const suggestion = await suggestFor(["online", "t=1,rh=2", "t=2,rh=3"]);
    expect(optionsOf(suggestion)).toBe("formatter=kv");
    expect(suggestion.problems[0]).toContain("1 of 3 samples");
  });
});

describe("what the samples cannot settle", () => {
  test.each([
    ["the order of a date", { ts: "01/02/2025 10:00 +0100", t: 1 }, "time_format=MM/dd/yyyy HH:mm XXX"],
    ["the zone of a date", { ts: "2025-10-09 10:00:00", t: 1 }, "time_zone=Europe/Berlin"],
    ["a binary frame", Buffer.from("41ac0000", "hex"), "layout=value:f32be"],
    ["a frame in a field", { data: "ATs=" }, "layout=value:i16be"],
    ["a comma", "21,55", "columns=value1,value2"],
    ["a comma before three digits", { t: "1,234" }, "decimal_comma=true"],
    ["the step of a waveform", { ts: T, dt: 5, samples: [1, 2, 3] }, "time_step=5s"],
    ["samples with no time", [{ t: 1 }, { t: 2 }], "time_step=1s"],
    ["a column of epochs with no such name", `a,b\n${T / 1000},1\n${T2 / 1000},2`, "time_field=a"],
    ["a small list whose items have ids", { a: 1, b: 2, c: 3, d: 4, sky: [{ id: 801, x: "a" }] }, "lists=by_position"],
    ["nanoseconds beside the time", { time: { seconds: T / 1000, nanos: 5 }, t: 1 }, "time_field=time.seconds"],
    ["names and values in turn", "t|3.5|h|40", "columns=-,t,-,h"],
    ["two kinds of records", { tags: [{ id: "a", v: 1 }], log: [{ ts: T, t: 1 }] }, "rows_from=tags"],
  ])("%s is asked for, and the answer is taken", async (_, payload, answer) => {
    const open = await suggestFor([payload]);
    expect(open.isReady).toBe(false);
    expect(open.questions.flatMap(({ answers }) => answers)).toContain(answer);
    expect(open.text).toContain("# Unsure: ");
    const answered = await suggestFor([payload], { options: Object.fromEntries([answer.split(/=(.*)/s)]) });
    expect(answered).toMatchObject({ isReady: true, problems: [] });
    expect(optionsOf(answered)).toContain(answer);
  });

  test("until its order is chosen, a date is rejected and not guessed", async () => {
    const payload = '{"ts":"01/02/2025 10:00 +0100","t":1}';
    expect(await mapped("t", payload, settingsOf(await suggestFor([payload])))).toMatchObject({ causes: ["time"] });
  });

  test("the time of arrival settles the order and the zone", async () => {
    const sample = { topic: "t", payload: { date: "01/02/2025", time: "10:00:00", t: 1 } };
    const suggestion = await suggestFor([{ ...sample, receivedAt: Date.parse("2025-02-01T09:00:03Z") }]);
    expect(optionsOf(suggestion)).toBe(
      "time_field={row.date} {row.time} time_format=dd/MM/yyyy HH:mm:ss time_zone=Europe/Berlin",
    );
    expect(suggestion.isReady).toBe(true);
    expect((await suggestFor([{ ...sample, receivedAt: Date.parse("2025-02-01T04:00:00Z") }])).isReady).toBe(false);
  });
});

describe("among other routes", () => {
  const wide = route("t_x", { topic: "t/{hall}", formatter: "auto", device: "root.site.{hall}", "scale.Temp": "2" });

  test("it goes above a wider route, under another name, and keeps that route's wishes", async () => {
    const suggestion = await suggestFor([TAGS], { topic: "t/x", settings: wide });
    expect(suggestion).toMatchObject({ name: "t_x_2", placement: { kind: "above", route: "t_x" } });
    expect(await pointsOf("t/x", JSON.stringify(TAGS), settingsOf(suggestion))).toEqual(["root.site.x.Temp DOUBLE 3"]);
  });

  test("a route that reads the samples is kept, with the user's changes", async () => {
    const settings = route("own", { topic: "t", formatter: "binary", layout: "kw:u16be" });
    const suggestion = await suggestFor([Buffer.from([0, 1])], { settings });
    expect(suggestion).toMatchObject({ placement: { kind: "exists", route: "own" }, isReady: true });
  });

  test("a route for the same topic that does not read them is replaced", async () => {
    const settings = route("own", {
      topic: "t",
      formatter: "auto",
      rows_from: "{k}",
      device: "a.{k}",
      time_field: "x",
    });
    const suggestion = await suggestFor([{ values: [{ id: "a", v: 1, ts: T }] }], { settings });
    expect(suggestion.placement).toEqual({ kind: "replaces", route: "own" });
    expect(suggestion.series.map(({ series }) => series)).toEqual(["root.mqtt.a.a"]);
  });

  test("under a filter, each topic keeps a device of its own", async () => {
    const samples = ["a/1/up", "a/2/up"].map((topic) => ({ topic, payload: { node: "n", t: 1 } }));
    for (const topic of ["a/+/up", "a/#"]) {
      const { series } = await suggestFor(samples, { topic });
      expect(series.map(({ series }) => series).sort()).toEqual(["root.mqtt.a.`1`.up.n.t", "root.mqtt.a.`2`.up.n.t"]);
    }
  });
});

test("any topic and keys come out as settings that store what was shown, and nothing else", async () => {
  const random = new Random(14);
  const pieces = [..."ab1 ,.:=\\`'\"{}!*é温\t\u00a0\u200b\u2028", "\nmqtt_port=1", "root", "\\u0041"];
  const word = (extra = []) => Array.from({ length: 3 }, () => random.pick([...pieces, ...extra])).join("");
  let stored = 0;
  for (let run = 0; run < 150; run++) {
    const topic = `${word()}/${word()}`;
    const record = { name: word(["#"]), value: "1.5 V", [`${word(["#"])} quality`]: "good", [word()]: "x" };
    const payload = JSON.stringify({ deviceId: word(["#"]), [word(["#"])]: [record], [`${word()} ts`]: T });
    const suggestion = await suggestFor([payload], { topic });
    const settings = settingsOf(suggestion);
    expect(Object.entries(settings)).toEqual(
      suggestion.options.map(([option, value]) => [`gateway_route.${suggestion.name}.${option}`, value]),
    );
    const { points } = await mapped(topic, payload, settings);
    expect(points.length).toBe(suggestion.series.length);
    stored += Number(suggestion.isReady);
  }
  expect(stored).toBeGreaterThan(50);
});
