import { afterAll, describe, expect, test } from "bun:test";
import { startLink } from "../../scripts/shared/link.ts";
import { startGateway } from "../support/gateway.ts";
import { lacksNewTypes, lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { AUTO, route } from "../support/mapping.ts";
import { rawSparkplug, sparkplug } from "../support/sparkplug.ts";
import { lacksIotdb, uniqueName } from "../support/tools.ts";

const T = 1_760_000_000_000;
const iotdb = lacksIotdb() ? undefined : await sharedIotdb();
const hasOnlyOldTypes = await lacksNewTypes();
const reasonsOf = async (gateway) => (await gateway.json(["rejects", "list"])).map(({ reason }) => reason);

/** `{ "d.s1": "INT32 1 2" }`: each series' type and values, oldest first. */
async function valuesUnder(path) {
  const series = Object.entries(await iotdb.seriesUnder(path));
  return Object.fromEntries(
    series.map(([name, { type, points }]) => [name, [type, ...points.map(([, v]) => v)].join(" ")]),
  );
}

describe.skipIf(await lacksTables())("the table model", () => {
  const database = uniqueName("formats");
  const select = async (statement) =>
    (await iotdb.tableSql(statement, { database })).map((row) => Object.values(row).map(String).join("|"));
  // This release still says ID and MEASUREMENT.
  const columnsOf = async (table) =>
    (await select(`DESC ${table}`))
      .slice(1)
      .map((column) => column.replace(/\|ID$/, "|TAG").replace("MEASUREMENT", "FIELD"));

  afterAll(() => iotdb.tableSql(`DROP DATABASE IF EXISTS ${database}`));

  test("line protocol creates its database, and reads back with its categories and types", async () => {
    await using gateway = await startGateway({ iotdb, settings: { mqtt_payload_formatter: "line" } });
    const lines = [
      `Air,Room=Lab\\ 1 model=x1 d=21.5,f=0.5f,n=9007199254740993i,small=-7i32,ok=t,note="a b, c" ${T}`,
      "air,room=hall d=oops 1",
      `air,room=hall d=3i,small=1.5 ${T + 1}`,
      "bare v=1",
    ];
    const start = Date.now();
    await gateway.publish(`${database.toUpperCase()}/in`, lines.join("\r\n"));
    await gateway.drained();

    expect(await columnsOf("air")).toEqual([
      "room|STRING|TAG",
      "model|STRING|ATTRIBUTE",
      "d|DOUBLE|FIELD",
      "f|FLOAT|FIELD",
      "n|INT64|FIELD",
      "small|INT32|FIELD",
      "ok|BOOLEAN|FIELD",
      "note|TEXT|FIELD",
    ]);
    expect(await select("SELECT * FROM air ORDER BY time")).toEqual([
      `${T}|Lab 1|x1|21.5|0.5|9007199254740993|-7|true|a b, c`,
      `${T + 1}|hall|null|3.0|null|null|null|null|null`,
    ]);
    expect(await select(`SELECT v FROM bare WHERE time >= ${start}`)).toEqual(["1.0"]);
    expect(await reasonsOf(gateway)).toEqual([
      expect.stringMatching(/line 2.*"oops".*small is INT32 and cannot hold 1.5/s),
    ]);
  });

  test("a route writes a table, and text from a device changes no statement", async () => {
    const options = { database, table: "{kind}", "tag.Site": "{site}", "tag.id": "{payload.id}", "type.rpm": "INT32" };
    const settings = route("pumps", { topic: "{kind}/{site}", formatter: "auto", ...options });
    await using gateway = await startGateway({ iotdb, settings });
    const payload = { ts: T, id: "p'); --", RPM: 900, motor: { hot: false } };
    await gateway.publish("Pumps/North", payload);
    await gateway.publish('x"; DROP TABLE pumps; --/South', payload);
    await gateway.drained();

    expect(await reasonsOf(gateway)).toEqual([]);
    expect(await columnsOf("pumps")).toEqual([
      "site|STRING|TAG",
      "id|STRING|TAG",
      "rpm|INT32|FIELD",
      "motor_hot|BOOLEAN|FIELD",
    ]);
    expect(await select("SELECT * FROM pumps")).toEqual([`${T}|North|p'); --|900|false`]);
    expect(await select('SELECT * FROM "x""; drop table pumps; --"')).toEqual([`${T}|South|p'); --|900|false`]);
  });
});

describe.skipIf(!iotdb)("the tree model", () => {
  async function start(settings, server = iotdb) {
    const path = uniquePath("formats");
    const gateway = await startGateway({
      iotdb: server,
      settings: { ...AUTO, gateway_device_prefix: path, ...settings },
    });
    return Object.assign(gateway, { path });
  }

  test("payloads as firmware sends them give the clean payload's rows", async () => {
    await using gateway = await start();
    const clean = '{"t":21.5,"at":"Küche"}';
    const payloads = [
      clean,
      `\ufeff${clean}`,
      `${clean}\0\0`,
      '{"t":  021.50,"at":"Küche"}',
      Buffer.from(clean, "latin1"),
      JSON.stringify(clean),
      '{"t":21.5}\r\n{"at":"Küche"}',
      '{"t":"21,5","at":"Küche"}',
    ];
    for (const payload of [...payloads, '{"t":21,5}']) await gateway.publish("d", payload);
    await gateway.drained();
    expect(await valuesUnder(gateway.path)).toEqual({
      "d.t": `DOUBLE${" 21.5".repeat(payloads.length)}`,
      "d.at": `TEXT${" Küche".repeat(payloads.length)}`,
    });
    expect(await reasonsOf(gateway)).toEqual([expect.stringContaining("decimal comma")]);
  });

  test("IoTDB takes every name that looks like a number, as a level and as a measurement", async () => {
    await using gateway = await start();
    const names = "0 007 1d 1D 1f 1L 0d 00f 01d 1e3 1e3f 1e 0x1F 0x1p3 0b1 1_000 1h 10ms 1d2h NaN Infinity true".split(
      " ",
    );
    const client = await gateway.connect();
    for (const name of names) await client.publishAsync(`d/${name}`, `{"${name}":1}`, { qos: 1 });
    await gateway.drained();
    expect(await reasonsOf(gateway)).toEqual([]);
    const series = await iotdb.sql(`SHOW TIMESERIES ${gateway.path}.**`);
    expect(series.map(({ Timeseries }) => Timeseries.replaceAll("`", "")).sort()).toEqual(
      names.map((name) => `${gateway.path}.d.${name}.${name}`).sort(),
    );
    expect(await iotdb.countPoints(`${gateway.path}.**`)).toBe(names.length);
  });

  test.skipIf(hasOnlyOldTypes)("SenML stores every kind of value", async () => {
    await using gateway = await start({ mqtt_payload_formatter: "senml" });
    await gateway.publish("tank", [
      { bn: "a_", bt: T / 1000, n: "v", v: 1.25, s: 10 },
      { n: "vs", t: 0.5, vs: "12" },
      { n: "vb", t: -1, vb: true },
      { n: "vd", vd: "yv4" },
    ]);
    await gateway.drained();
    expect(await iotdb.seriesUnder(`${gateway.path}.tank`)).toEqual({
      a_v: { type: "DOUBLE", points: [[T, "1.25"]] },
      a_v_sum: { type: "DOUBLE", points: [[T, "10.0"]] },
      a_vs: { type: "TEXT", points: [[T + 500, "12"]] },
      a_vb: { type: "BOOLEAN", points: [[T - 1000, "true"]] },
      a_vd: { type: "BLOB", points: [[T, "0xcafe"]] },
    });
  });

  const birth = (names) => sparkplug(names.map((name, alias) => ({ name, alias, type: "Int16", value: null })));
  const data = (value, timestamp) => rawSparkplug([{ alias: 0, intValue: value & 0xffff }], { timestamp });

  test.skipIf(hasOnlyOldTypes)("Sparkplug stores every scalar type", async () => {
    await using gateway = await start();
    const metrics = [
      ["Int8", -128, "INT32 -128"],
      ["Int16", -32768, "INT32 -32768"],
      ["Int32", -2147483648, "INT32 -2147483648"],
      ["Int64", "-9223372036854775808", "INT64 -9223372036854775808"],
      ["UInt8", 255, "INT32 255"],
      ["UInt16", 65535, "INT32 65535"],
      ["UInt32", 4294967295, "INT64 4294967295"],
      ["UInt64", "9223372036854775807", "INT64 9223372036854775807"],
      ["Float", 21.1, "FLOAT 21.1"],
      ["Double", 0.1, "DOUBLE 0.1"],
      ["Boolean", true, "BOOLEAN true"],
      ["String", "null", "TEXT null"],
      ["DateTime", T, `TIMESTAMP ${T}`],
      ["Bytes", Buffer.of(0xca, 0xfe), "BLOB 0xcafe"],
    ];
    await gateway.publish(
      "spBv1.0/g/NBIRTH/n",
      sparkplug(metrics.map(([type, value]) => ({ name: `m${type}`, type, value }))),
    );
    await gateway.drained();
    expect(await valuesUnder(`${gateway.path}.g.n`)).toEqual(
      Object.fromEntries(metrics.map(([type, , stored]) => [`m${type}`, stored])),
    );
  });

  test("Sparkplug aliases stay correct through an outage, a rebirth and a kill, with the newest messages first", async () => {
    await using link = await startLink(iotdb.url);
    await using gateway = await start({ gateway_replay_order: "live_first" }, link);
    await gateway.publish("spBv1.0/g/NBIRTH/n", birth(["a", "b"]));
    await gateway.drained();
    link.cut();
    const client = await gateway.connect();
    const send = (kind, payload) => client.publishAsync(`spBv1.0/g/${kind}/n`, payload, { qos: 1 });
    const burst = (value, from) => Array.from({ length: 150 }, (_, n) => send("NDATA", data(value, from + n)));
    await Promise.all([...burst(-1, T), send("NBIRTH", birth(["b", "a"])), ...burst(-2, T + 150)]);
    await gateway.kill();
    await link.restore();
    await gateway.start();
    await gateway.drained();
    await gateway.restart("kill");
    await gateway.publish("spBv1.0/g/NDATA/n", data(-3, T + 300));
    await gateway.drained();
    expect(await valuesUnder(`${gateway.path}.g.n`)).toEqual({
      a: `INT32${" -1".repeat(150)}`,
      b: `INT32${" -2".repeat(150)} -3`,
    });
  });

  test("Sparkplug data with an unknown alias is stored by a replay after the birth", async () => {
    await using gateway = await start();
    await gateway.publish("spBv1.0/g/DDATA/n/d", data(-5, T));
    await gateway.publish("spBv1.0/g/DBIRTH/n/d", birth(["a"]));
    await gateway.drained();
    expect(await reasonsOf(gateway)).toEqual([expect.stringContaining("unknown alias 0")]);
    await gateway.json(["rejects", "replay"]);
    await gateway.drained();
    expect(await iotdb.seriesUnder(gateway.path)).toEqual({ "g.n.d.a": { type: "INT32", points: [[T, "-5"]] } });
  });
});
