import { beforeAll, describe, expect, test } from "bun:test";
import { createServer } from "node:net";
import { startLink } from "../../scripts/shared/link.ts";
import { startGateway, TestGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { rawSparkplug, sparkplug } from "../support/sparkplug.ts";
import { eventually, freePort, lacksIotdb, uniqueName } from "../support/tools.ts";

const noTables = await lacksTables();
const explain = (gateway, topic, input, ...args) => gateway.json(["explain", "--topic", topic, ...args], { input });
const typesOf = ({ rows }) => rows.flatMap(({ points }) => points.map(({ type, typeFrom }) => `${type} ${typeFrom}`));

describe.skipIf(lacksIotdb())("explain uses the types that IoTDB has", () => {
  let iotdb = null;
  beforeAll(async () => {
    iotdb = await sharedIotdb();
  }, IOTDB_TIMEOUT);

  test("with the gateway stopped, running, or cut off from IoTDB, and says what it assumed", async () => {
    const plant = uniquePath("explain");
    await iotdb.sql(`CREATE TIMESERIES ${plant}.p1.count INT32`);
    using link = await startLink(iotdb.url);
    await using gateway = new TestGateway({
      iotdb: link,
      settings: { mqtt_payload_formatter: "auto", gateway_device_prefix: plant },
    });
    const stopped = await explain(gateway, "p1", '{"count":7,"rpm":1}');
    expect([typesOf(stopped), stopped.assumptions]).toEqual([["INT32 iotdb", "DOUBLE new"], []]);

    await gateway.start();
    await gateway.publish("p1", { rpm: 1480 });
    await gateway.drained();
    const refusal = {
      code: 1,
      stdout: expect.stringMatching(/rpm is DOUBLE and cannot hold "fault"; give its route a no_reading/),
    };
    const tryFault = (...args) => gateway.cli(["explain", "--topic", "p1", ...args], { input: '{"rpm":"fault"}' });
    expect(await tryFault()).toMatchObject(refusal);
    expect((await explain(gateway, "p1", '{"count":1.5}')).outcome).toBe("rejected");
    const remedy = ["--set", "gateway_route.p.topic=p1", "--set", "gateway_route.p.no_reading=fault"];
    expect((await tryFault(...remedy)).code).toBe(0);
    expect(await tryFault("--offline")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("assumed to be new"),
    });

    link.cut();
    await eventually(async () => (await gateway.snapshot()).forward.link.state === "down");
    expect(await tryFault()).toMatchObject(refusal);
    const cutOff = await explain(gateway, "p1", '{"rpm":1,"bar":2}');
    expect([typesOf(cutOff), cutOff.assumptions]).toEqual([
      ["DOUBLE iotdb", "DOUBLE assumed"],
      [expect.stringContaining("no link to IoTDB")],
    ]);
    await gateway.publish("p1", { rpm: "fault" });
    expect(await gateway.json(["topics"])).toMatchObject([{ outcome: "rejected", problems: [{ cause: "type" }] }]);
  });

  test("a bare value on a root. topic is that series under auto, unless the device exists", async () => {
    const plant = uniquePath("bare");
    await iotdb.sql(`INSERT INTO ${plant}.old.s1(time, value) VALUES (1, 20.5)`);
    using link = await startLink(iotdb.url);
    await using gateway = new TestGateway({ iotdb: link, settings: { mqtt_payload_formatter: "auto" } });
    const topics = [`${plant}.new.s1`, `${plant}.old.s1`];
    const series = [`${plant}.new.s1`, `${plant}.old.s1.value`];
    const explained = () =>
      Promise.all(topics.map(async (topic) => (await explain(gateway, topic, "1")).rows[0].points[0].series));
    expect(await explained()).toEqual(series);

    // The messages wait for IoTDB's answer, and are not placed by a guess.
    link.cut();
    await gateway.start();
    for (const topic of topics) await gateway.publish(topic, "21.5");
    await link.restore();
    expect((await gateway.drained()).messages).toMatchObject({ forwarded: 2, rejected: 0 });
    const stored = await iotdb.seriesUnder(plant);
    expect(Object.keys(stored).sort()).toEqual(["new.s1", "old.s1.value"]);
    for (const { points } of Object.values(stored)) expect(points.at(-1)[1]).toBe("21.5");
    expect(await explained()).toEqual(series);

    link.cut();
    await eventually(async () => (await gateway.snapshot()).forward.link.state === "down");
    expect(await explained()).toEqual(series);
    expect((await gateway.json(["topics"])).map(({ points }) => points[0].series)).toEqual(series);
  });

  test("an integer that its series rounds is a notice in explain, topics, status and the metrics", async () => {
    const plant = uniquePath("rounded");
    await iotdb.sql(`CREATE TIMESERIES ${plant}.meter.serial DOUBLE`);
    const route = { "gateway_route.m.topic": "meter", "gateway_route.m.keep_if.ok": "true" };
    const settings = { mqtt_payload_formatter: "auto", gateway_device_prefix: plant, ...route };
    await using gateway = await startGateway({ iotdb, settings });
    const payload = '[{"ok":true,"serial":9007199254740993},{"ok":false,"serial":1}]';
    const text = `${plant}.meter.serial is DOUBLE, so 9007199254740993 is stored as 9007199254740992`;
    expect((await explain(gateway, "meter", payload)).notices).toMatchObject([{ kind: "rounded", text }]);

    for (const sent of [payload, payload, '{"ok":true,"serial":9007199254740992}'])
      await gateway.publish("meter", sent);
    await gateway.drained();
    expect(await gateway.json(["topics"])).toMatchObject([{ notices: [{ kind: "rounded", text, count: 2 }] }]);
    const { stdout } = await gateway.cli(["status"]);
    expect(stdout).toContain(text);
    expect(stdout).toContain("2 records by keep_if");
    const metrics = await (await fetch(`${gateway.httpUrl}/metrics`)).text();
    expect(metrics).toContain('notices_total{kind="rounded"} 2');
  });

  test.skipIf(noTables)("for a table's columns too", async () => {
    const database = uniqueName("explain");
    await using gateway = await startGateway({ iotdb, settings: { mqtt_payload_formatter: "line" } });
    expect(typesOf(await explain(gateway, `${database}/in`, "air n=1"))).toEqual(["DOUBLE new"]);
    await gateway.publish(`${database}/in`, "air,room=a n=1i");
    await gateway.drained();
    expect(typesOf(await explain(gateway, `${database}/in`, "air n=1"))).toEqual(["INT64 iotdb"]);
  });
});

test("explain reads Sparkplug aliases by the running gateway's births, and says so if it has none", async () => {
  await using gateway = await startGateway({ settings: { mqtt_payload_formatter: "auto" } });
  await gateway.publish("spBv1.0/g/NBIRTH/n", sparkplug([{ name: "rpm", alias: 1, type: "Int32", value: 1 }]));
  const data = rawSparkplug([{ alias: 1, intValue: 5 }]);
  expect((await explain(gateway, "spBv1.0/g/NDATA/n", data)).rows[0].points).toMatchObject([
    { series: "root.mqtt.g.n.rpm", value: "5" },
  ]);
  expect(await explain(gateway, "spBv1.0/g/NDATA/n", data, "--offline")).toMatchObject({
    outcome: "rejected",
    assumptions: [expect.stringContaining("no Sparkplug birth")],
  });
});

test("explain does not wait long for an IoTDB that says nothing", async () => {
  const port = freePort();
  const mute = createServer((socket) => socket.on("error", () => {})).listen(port, "127.0.0.1");
  const gateway = new TestGateway({ iotdb: { url: `127.0.0.1:${port}` }, settings: { gateway_iotdb_timeout: "10m" } });
  const { assumptions } = await explain(gateway, "root.a.b.c", "1").finally(() => mute.close());
  expect(assumptions).toEqual([expect.stringContaining("IoTDB cannot be reached")]);
});
