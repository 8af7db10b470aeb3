import { expect, test } from "bun:test";
import { ARRIVAL, AUTO, mapped, route, testMapper, testMessage } from "../../../support/mapping.ts";

const T = 1_760_000_000;

/** The kinds of notice that the last payload gets. The earlier ones let the fast path learn the layout. */
async function kindsOf(payloads, options = {}, topic = "site/pump7") {
  const messages = payloads.map((payload, index) =>
    testMessage(topic, typeof payload === "string" ? payload : JSON.stringify(payload), {
      receivedAt: ARRIVAL + 9 * index,
    }),
  );
  const { notices, problems } = await testMapper({ ...AUTO, ...route("r", { topic: "#", ...options }) }).map(
    messages,
    "ms",
  );
  expect(problems).toEqual([]);
  return notices.filter(({ message }) => message === messages.at(-1)).map(({ kind }) => kind);
}

const twoMeters = [
  { serial: "A7", ts: T, kwh: 1 },
  { serial: "B2", ts: T + 1, kwh: 2 },
];

test.each([
  ["time_not_used", { dt: T, kw: 1 }, { time_field: "dt" }],
  ["time_not_used", { head: { time: "2025-10-09T08:53:20Z" }, kw: 1 }, { time_field: "head.time" }],
  ["time_not_used", { recvTime: T * 1000, kw: 1 }, { "type.recvTime": "INT64" }],
  ["time_not_used", [{ t: T }, { t: T + 1 }].map((one) => ({ ...one, kw: 1 })), { time_field: "t" }],
  ["time_not_used", { history: [{ ts: T, kw: 1 }] }, { rows_from: "history", time_field: "ts" }],
  ["looks_like_csv", "Logger 7\nts;t\n1760000000;21.5", { formatter: "csv", skip_lines: 1 }],
  ["name_as_value", { tag: "Temp", value: 1, ts: T }, { measurement: "{row.tag}", value_field: "value" }],
  ["name_as_value", [{ id: "Temp", v: 1 }], { "type.id": "TEXT" }],
  ["devices_mixed", twoMeters, { device: "{row.serial}" }],
  ["devices_mixed", { meters: [{ serial: "A7", kwh: 1 }] }, { rows_from: "meters", device: "{row.serial}" }],
  ["devices_mixed", { meters: [{ serial: "A7", kwh: 1 }] }, { lists: "by_position" }],
  ["time_as_key", { [T]: { kw: 1 } }, { rows_from: "{at}", time_field: "{at}" }],
  ["time_zone_missing", { time: "2025-10-09 10:53:20", kw: 1 }, { time_zone: "UTC" }],
  ["time_not_understood", { time: "09.10.2025 10:53", kw: 1 }, { time_format: "dd.MM.yyyy HH:mm", time_zone: "UTC" }],
  ["number_with_unit", { t: "20.5 ℃" }, { strip_unit: "t" }],
  ["looks_like_csv", "ts;t\n1760000000;21.5", { formatter: "csv" }],
  ...["1,200.5", "−3.75", "3.75-", "(3.75)", "２１.５"].map((t) => ["number_as_text", { t }, { "type.t": "TEXT" }]),
  ["number_as_text", { t: "#DIV/0!" }, { no_reading: "#DIV/0!" }],
  ["time_not_used", { loggerTimestamp: T, kw: 1 }, { time_field: "loggerTimestamp" }],
  ["time_not_used", { timestamp: { seconds: T }, kw: 1 }, { time_field: "timestamp.seconds" }],
  ["time_not_used", { h: [{ clock: T, kw: 1 }] }, { rows_from: "h", time_field: "clock" }],
  ["time_not_understood", { time: 251009085320, kw: 1 }, { time_format: "yyMMddHHmmss", time_zone: "UTC" }],
  ["list_by_position", { ts: T, log: [{ ts: T - 60, kw: 1 }] }, { rows_from: "log" }],
  ["list_by_position", { seen: [{ bssid: "a1", rssi: -70 }] }, { lists: "by_position" }],
  ["list_by_position", { ts: T, log: [{ offset: -60, kw: 1 }] }, { lists: "by_position" }],
  ["list_by_position", { d: [{ Temp: 1 }, { Rpm: 2 }] }, { rows_from: "d" }],
  [
    "list_by_position",
    { d: ["温度", "转速"].map((名称) => ({ 名称, 值: 1 })) },
    { rows_from: "d", device: "{row.名称}" },
  ],
  ["list_by_position", { d: [0, 1].map((ms) => ({ x: T * 1000 + ms, y: 1 })) }, { rows_from: "d", time_field: "x" }],
  ["list_by_position", { d: ["Temp", "Rpm"].map((name) => [name, 1, 192]) }, { lists: "by_position" }],
  [
    "list_by_position",
    { tags: ["Temp", "Rpm"], values: [1, 2] },
    { parallel_lists: true, measurement: "{row.tags}", value_field: "values" },
  ],
  ...['{"t":1}', "[230,231]"].map((data) => ["looks_like_json", { data }, { decode_field: "data" }]),
  ...["<d><t>3.5</t></d>", "t|3.5|h|40", "3.5 40 1013", "1.8.0(0012.5*kWh)\n2.8.0(0003.5*kWh)"].map((text) => [
    "unknown_format",
    text,
    { "type.value": "TEXT" },
  ]),
  [
    "time_not_used",
    { year: 2025, month: 10, day: 9, hour: 8, minute: 5, kw: 1 },
    {
      time_field: "{row.year} {row.month} {row.day} {row.hour} {row.minute}",
      time_format: "yyyy M d H m",
      time_zone: "UTC",
    },
  ],
  ["list_by_position", { readings: [{ t: 1 }, { t: 2 }] }, { rows_from: "readings", time_step: "1m" }],
  ["list_by_position", { d: [{ timestamp: { day: 9 }, t: 1 }] }, { lists: "by_position" }],
  ["looks_like_kv", "t=21.5,rh=48", { formatter: "kv" }],
  ["looks_like_line", "air,room=a t=21.5", { formatter: "line" }],
])("%s is noticed in %j, until the route has its remedy", async (kind, payload, remedy) => {
  expect(await kindsOf([payload, payload])).toEqual([kind]);
  expect(await kindsOf([payload, payload], remedy)).toEqual([]);
});

test.each([
  ["time_missing", { ts: T, kw: 1 }, { time_field: "tss" }],
  ["value_missing", { name: "a", val: 1 }, { measurement: "{row.name}", value_field: "value" }],
  ...["08:53:20", "/Date(1760000000000)/"].map((time) => ["time_not_understood", { time, kw: 1 }, {}]),
  [
    "list_by_position",
    { name: "scan", value: [{ mac: "a1", rssi: -70 }] },
    { measurement: "{row.name}", value_field: "value" },
  ],
  ["clock_not_set", { time: "1970-01-01T00:00:12Z", kw: 1 }, {}],
])("%s is noticed in %j", async (kind, payload, options) => {
  expect(await kindsOf([payload], options)).toEqual([kind]);
});

test.each([
  ["a temperature named t", { t: 21.5, dt: 60 }],
  ["a second time beside the one that is used", { ts: T, recvTime: T + 2, kw: 1 }],
  ["a day", { date: "2025-10-09", kw: 1 }],
  ["a date that is a reading", { last_reset_time: T, kw: 1 }],
  ["an id that the topic has too", { id: "pump7", value: 1 }],
  ["a name beside a reading", { name: "Kitchen", temperature: 21 }],
  ["samples of one device", twoMeters.map((record) => ({ ...record, serial: "A7" }))],
  ["numbered samples", [1, 2].map((id) => ({ id, ts: T + id, kw: 1, kva: 2 }))],
  ["the time of a peak", { max_timestamp: T, kw: 1 }],
  ["a code that ends in a letter", { code: "650328292A" }],
  ["a log line", "restarted after 3 tries in 20 s"],
  ["relays in a fixed order", { relays: ["on", "off"].map((state) => ({ state, w: 1 })) }],
  ["counters as large as an epoch", { phases: [T, T + 5].map((wh) => ({ wh, w: 1 })) }],
  ["a list without ids", { rx: [{ rssi: -97 }, { rssi: -80 }] }],
])("%s gives no notice", async (_, payload) => {
  expect(await kindsOf([payload, payload])).toEqual([]);
});

test("a layout that gave no notice still gives one for other values", async () => {
  const after = (usual, odd) => kindsOf([usual, usual, usual, odd]);
  expect(await after({ t: 0, kw: 1 }, { t: T, kw: 1 })).toEqual(["time_not_used"]);
  expect(await after({ id: "pump7", v: 1 }, { id: "Rpm", v: 1 })).toEqual(["name_as_value"]);
  const list = (...words) => ({ d: words.map((a) => ({ a, b: 1 })) });
  expect(await after(list("on", "off"), list("Temp", "Rpm"))).toEqual(["list_by_position"]);
  expect(await after(list(1, 2), list(T * 1000, T * 1000 + 1))).toEqual(["list_by_position"]);
  const oneMeter = twoMeters.map((record) => ({ ...record, serial: "A7" }));
  expect(await after(oneMeter, twoMeters)).toEqual(["devices_mixed"]);
});

test.each([
  ["meter codes", [{ obis: "1.8.0", value: 1, unit: "kWh", scaler: 0 }], "measurement={row.obis}"],
  ["names, values and times", [["Temp", 1, T]], "columns=name,value,ts"],
  ["samples with a clock", [T, T + 1].map((clock) => ({ clock, kw: 1 })), "time_field=clock"],
])("a list of %s is refused, and not only noticed", async (_, d, option) => {
  expect(await mapped("t", JSON.stringify({ d }), AUTO)).toMatchObject({
    points: [],
    reasons: [expect.stringContaining(option)],
  });
});
