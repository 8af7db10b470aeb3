import { describe, expect, test } from "bun:test";
import { treeShape } from "../../../src/core/model/shapes.ts";
import { AUTO, mapped, pointsOf, route, testMapper, testMessage } from "../../support/mapping.ts";

const auto = (options) => ({ ...AUTO, ...route("r", { topic: "#", ...options }) });

test("the first route that matches wins, and the default formatter takes the rest", async () => {
  const settings = {
    ...route("a", { topic: "s/+/in", formatter: "auto" }),
    ...route("b", { topic: "s/#", formatter: "none" }),
  };
  expect(await pointsOf("s/1/in", "2", settings)).toEqual(["root.mqtt.s.`1`.in.value DOUBLE 2"]);
  expect(await pointsOf("s/1/out", "2", settings)).toEqual([]);
  expect((await mapped("t", "2", settings)).causes).toEqual(["route"]);
  expect(["s/1/in", "s/1/out", "t"].map((topic) => testMapper(settings).stores(topic))).toEqual([true, false, true]);
});

test("auto as the default knows which topics are not readings, unless a route asks for them", () => {
  const chatter = [
    "zigbee2mqtt/bridge/devices",
    "zigbee2mqtt/a/b/set",
    "zigbee2mqtt/a/set/state",
    "zigbee2mqtt/a/get",
    "homeassistant/sensor/a/b/config",
  ];
  const readings = [
    "zigbee2mqtt/bridge lamp",
    "zigbee2mqtt/set",
    "zigbee2mqtt/a/settings",
    "homeassistant/sensor/a/state",
  ];
  expect([...chatter, ...readings].filter((topic) => testMapper(AUTO).stores(topic))).toEqual(readings);
  expect(chatter.filter((topic) => testMapper(auto({})).stores(topic))).toEqual(chatter);
});

describe("templates", () => {
  test("fill in captures, the login and fields, which are not stored again", async () => {
    const settings = auto({ topic: "s/{site}/#", device: "root.p.{site}.{user}-{client}.{payload.meta.id}" });
    expect(
      await pointsOf("s/north/x", '{"meta":{"id":1.50},"t":1}', settings, { clientId: "c", username: "u" }),
    ).toEqual(["root.p.north.`u-c`.`1.50`.t DOUBLE 1"]);
  });

  test.each([
    ["a.b", "`a.b`"],
    ["**", "`**`"],
    ["`x`; drop", "```x``; drop`"],
    ["root", "`root`"],
    ["{client}", "`{client}`"],
  ])("keep the value %s to one level under the prefix", async (id, level) => {
    const points = await pointsOf("t", JSON.stringify({ id, t: 1 }), auto({ device: "{payload.id}.x" }));
    expect(points).toEqual([`root.mqtt.${level}.x.t DOUBLE 1`]);
  });

  test("skip an empty topic level", async () => {
    expect(await pointsOf("s//b", "1", auto({ topic: "s/{a}/{b}", device: "{a}.{b}" }))).toEqual([
      "root.mqtt.b.value DOUBLE 1",
    ]);
  });

  test.each([
    ['{"t":1}', "{payload.id}"],
    ['{"id":"","t":1}', "{payload.id}"],
    ['{"id":"__system","t":1}', "own database"],
  ])("reject %s", async (payload, reason) => {
    const result = await mapped("t", payload, auto({ device: "root.{payload.id}.x" }));
    expect(result).toMatchObject({ points: [], reasons: [expect.stringContaining(reason)] });
  });

  test("give the json formatter the device that it lacks, and override one that it has", async () => {
    const settings = route("r", { topic: "s/{id}", device: "root.p.{id}" });
    for (const payload of ['{"t":1}', '{"device":"root.x.y","measurements":["t"],"values":[1]}']) {
      expect(await pointsOf("s/a", payload, settings)).toEqual(["root.p.a.t DOUBLE 1"]);
    }
  });
});

test("a table route gives tags and lower-case fields", async () => {
  const settings = auto({
    topic: "s/{site}",
    database: "Plant",
    table: "Pumps",
    "tag.Site": "{site}",
    "tag.id": "{payload.id}",
    "type.rpm": "INT32",
  });
  expect(await pointsOf("s/North", '{"id":"null","RPM":900,"time":3}', settings)).toEqual([
    "plant.pumps.site TAG STRING North",
    "plant.pumps.id TAG STRING null",
    "plant.pumps.rpm FIELD INT32 900",
    "plant.pumps.time_ FIELD DOUBLE 3",
  ]);
});

test.each([
  [{ include: "E,bat" }, ["E_P_0 DOUBLE 1", "E_V DOUBLE 2", "bat DOUBLE 3"]],
  [{ include: "E_P, bat*", exclude: "bat" }, ["E_P_0 DOUBLE 1", "bat_low BOOLEAN true"]],
  [{ exclude: "E.P,bat*" }, ["E_V DOUBLE 2"]],
  [{ include: "nothing" }, []],
  [{ values_from: "E", "type.*": "FLOAT", "type.V": "int32" }, ["P_0 FLOAT 1", "V INT32 2"]],
])("%j picks fields and types", async (options, expected) => {
  const points = await pointsOf("d", '{"E":{"P":[1],"V":2},"bat":3,"bat_low":true}', auto(options));
  expect(points).toEqual(expected.map((point) => `root.mqtt.d.${point}`));
});

test.each([
  [{ time_field: "m.at" }, '{"m":{"at":1760000000},"v":1}', " @1760000000000"],
  [{ time_field: "at", time_unit: "s" }, '{"at":12,"v":1}', " @12000"],
  [{ time_field: "at" }, '{"v":1}', ""],
  [{ time_field: "at" }, '{"at":"2025-10-09 10:53:20","v":1}', ""],
  [{ time_zone: "Europe/Berlin" }, '{"time":"2025-10-09 10:53:20","v":1}', " @1760000000000"],
  [{ time_zone: "Europe/Berlin" }, '{"time":"2025-10-09T08:53:20Z","v":1}', " @1760000000000"],
  [{ time_unit: "s" }, '{"timestamp":1760000000,"measurements":["v"],"values":[1]}', " @1760000000000"],
])("%j reads the time of %s", async (options, payload, time) => {
  expect(await pointsOf("d", payload, auto(options))).toEqual([`root.mqtt.d.v DOUBLE 1${time}`]);
});

test("a named time field that holds no time is a reject", async () => {
  expect(await mapped("d", '{"at":12,"v":1}', auto({ time_field: "at" }))).toMatchObject({
    points: [],
    causes: ["time"],
  });
});

test.each([
  [{ decimal_comma: true }, "DOUBLE 1.234"],
  [{ decimal_comma: false }, "TEXT 1,234"],
  [{ "type.value": "TEXT" }, "TEXT 1,234"],
])("%j decides an ambiguous comma", async (options, point) => {
  expect(await pointsOf("d", "1,234", auto(options))).toEqual([`root.mqtt.d.value ${point}`]);
});

describe("other formatters", () => {
  const plugins = {
    names: ["Tank"],
    async format(_name, messages, context, output) {
      const shape = treeShape({ device: "root.own.d", names: ["cm", "`raw-1`"] });
      for (const message of messages)
        output.rows.push({ message, shape, time: context.arrivalTime(message), values: [5, 6] });
    },
  };

  test("a plug-in's rows follow the route's options", async () => {
    const settings = route("r", {
      topic: "t/{id}",
      formatter: "Tank",
      device: "{id}",
      exclude: "raw-1",
      "type.cm": "INT32",
      aligned: true,
    });
    const { rows } = await testMapper(settings, plugins).map([testMessage("t/a", "")], "ms");
    expect(rows).toMatchObject([
      { shape: { device: "root.mqtt.a", names: ["cm"], types: ["INT32"], aligned: true }, values: [5] },
    ]);
  });

  test("rows stay in the order of their messages across formatters", async () => {
    const mapper = testMapper({ ...AUTO, ...route("r", { topic: "tank", formatter: "Tank" }) }, plugins);
    const { rows } = await mapper.map(
      ["a", "tank", "b", "tank"].map((topic, seq) => testMessage(topic, "1", { seq })),
      "ms",
    );
    expect(rows.map(({ message }) => message.seq)).toEqual([0, 1, 2, 3]);
  });

  test("line keeps its own tags whatever is included, and takes the route's database and unit", async () => {
    const settings = route("r", {
      topic: "in/{site}",
      formatter: "line",
      database: "db",
      "tag.site": "{site}",
      include: "T",
      time_unit: "ns",
    });
    expect(await pointsOf("in/n", "air,room=a t=1,rh=2 1760000000000000000", settings)).toEqual([
      "db.air.site TAG STRING n @1760000000000",
      "db.air.room TAG STRING a @1760000000000",
      "db.air.t FIELD DOUBLE 1 @1760000000000",
    ]);
  });

  test("senml can write a table", async () => {
    const settings = route("r", { topic: "{id}", formatter: "senml", database: "db", table: "t", "tag.id": "{id}" });
    expect(await pointsOf("a", '[{"n":"Level-1","v":2}]', settings)).toEqual([
      "db.t.id TAG STRING a",
      "db.t.level-1 FIELD DOUBLE 2",
    ]);
  });

  test("whatever a formatter throws is a problem of that message alone", async () => {
    const broken = { ...testMessage("a", ""), payload: { length: 1 } };
    const mapper = testMapper({ ...AUTO, ...route("r", { topic: "a", formatter: "senml" }) });
    const { rows, problems } = await mapper.map([broken, testMessage("b", "1")], "ms");
    expect(rows).toHaveLength(1);
    expect(problems.map(({ reason }) => reason)).toEqual([expect.stringContaining("the senml formatter failed")]);
  });
});

test("no extreme scalar, in any place of any text format, makes a formatter fail or hang", async () => {
  const scalars = ["1e999", "-1e999", "1e-999", "Infinity", "NaN", "-0", "9".repeat(5000), "1e99999999999", "0x1p9999"];
  const forms = {
    auto: ["$", '{"ts":$,"v":$}', '{"time":"$"}', '{"device":$,"timestamp":$,"measurements":[$],"values":[$]}'],
    line: ["m v=$", "m v=$i", "m v= $", "m v=1 $"],
    senml: ['[{"v":$,"bv":$}]', '[{"v":1,"t":$}]', '[{"v":1,"bt":$,"t":-5}]', '[{"v":1,"bver":$}]'],
  };
  for (const [formatter, payloads] of Object.entries(forms)) {
    for (const payload of payloads.flatMap((form) => scalars.map((scalar) => form.replaceAll("$", scalar)))) {
      const { reasons } = await mapped("d", payload, { mqtt_payload_formatter: formatter }, { precision: "ns" });
      expect(reasons.join()).not.toContain("formatter failed");
    }
  }
});

test.each([
  ["text, which is parsed,", "state ", 6],
  ["numbers, which take the fast path,", "", 1],
])("a large batch of %s is mapped with pauses, with the rows of all", async (_, prefix, expectedPauses) => {
  const messages = Array.from({ length: 100 }, (_, seq) => testMessage("a", `${prefix}${seq}`.padEnd(2048), { seq }));
  let pauses = 0;
  const { rows } = await testMapper(AUTO).map(messages, "ms", async () => void pauses++);
  expect([pauses, rows.map(({ message }) => message)]).toEqual([expectedPauses, messages]);
});

describe.each(["json", "auto", "line", "senml"])("under %s", (formatter) => {
  test.each([["\0"], ["\0\0"], ["\0\x01\x02"], [" \0\n"], ["1\0\x05"]])(
    "the binary payload %j is a reject, not padding",
    async (payload) => {
      const { points, reasons } = await mapped("root/a/b", payload, { mqtt_payload_formatter: formatter });
      expect([points, reasons]).toEqual([[], [expect.stringMatching(/binary|NUL/)]]);
    },
  );
});
