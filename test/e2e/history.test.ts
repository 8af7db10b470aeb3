/** A resend is caused by deleting points, which looks to the gateway like a server that has lost them. */
import { describe, expect, test } from "bun:test";
import { generate } from "mqtt-packet";
import { startLink } from "../../scripts/shared/link.ts";
import { row, startGateway } from "../support/gateway.ts";
import { lacksNewTypes, lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { sparkplug } from "../support/sparkplug.ts";
import { FIRST_TIME } from "../support/steady.ts";
import { eventually, lacksIotdb, uniqueName } from "../support/tools.ts";

const [hasNoTables, hasNoNewTypes] = [await lacksTables(), await lacksNewTypes()];

const plugin = (device) => `export default {
  name: "Counter",
  format: () => [{ device: "${device}", measurements: ["n"], values: [Math.random()] }],
};`;

async function reload(gateway, settings) {
  gateway.configure(settings);
  gateway.signal("SIGHUP");
  await gateway.logged("Reloaded routes");
}

async function resent(gateway) {
  await gateway.logged("are sent again");
  await eventually(async () => expect((await gateway.snapshot()).forward.toResend).toBe(0));
}

describe.skipIf(lacksIotdb())("a resend", () => {
  test("writes what was first written, after a change of routes, rights, type settings and a plug-in", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath()];
    await using gateway = await startGateway({
      iotdb,
      files: { "ext/mqtt/counter.ts": plugin(`${path}.plugin`), "conf/rights": `path ${path}.rights.open\n` },
      settings: {
        gateway_device_prefix: path,
        gateway_allow_anonymous: true,
        gateway_rights_file: "rights",
        "gateway_route.shed.topic": "shed/#",
        "gateway_route.shed.device": `${path}.old`,
        "gateway_route.counter.topic": "counter",
        "gateway_route.counter.formatter": "Counter",
        "gateway_route.plc.topic": "spBv1.0/#",
        "gateway_route.plc.formatter": "sparkplug",
      },
    });
    const client = await gateway.connect();
    const publish = (topic, payload) => client.publishAsync(topic, payload, { qos: 1 });
    await Promise.all(Array.from({ length: 300 }, (_, n) => publish("shed/s1", `{"ts":${FIRST_TIME + n},"t":${n}}`)));
    await publish("counter", "x");
    await publish("spBv1.0/g/NBIRTH/n", sparkplug([{ name: "rpm", alias: 1, type: "Int32", value: 900 }], FIRST_TIME));
    const anonymous = { username: undefined, password: undefined };
    await gateway.publish("rows", row(`${path}.rights`, FIRST_TIME, { open: 1, closed: 2 }), anonymous);
    await gateway.drained();
    const first = await iotdb.seriesUnder(path);
    expect(Object.keys(first).sort()).toEqual(["g.n.rpm", "old.t", "plugin.n", "rights.open"]);

    expect(await gateway.json(["rejects", "drop", "--all"])).toEqual({ dropped: 1 });
    gateway.write("conf/rights", `path ${path}\n`);
    await reload(gateway, { "gateway_route.shed.device": `${path}.new` });
    await gateway.kill();
    gateway.write("ext/mqtt/counter.ts", plugin(`${path}.other`));
    gateway.configure({ integer_string_infer_type: "INT32", "gateway_route.plc.formatter": "none" });
    await iotdb.sql(`DELETE TIMESERIES ${path}.**`);
    await gateway.start();

    await resent(gateway);
    expect(await iotdb.seriesUnder(path)).toEqual(first);
    expect((await gateway.status()).rejects.count).toBe(0);
  });

  test.skipIf(hasNoNewTypes)("restores every type exactly, and leaves out a value that was refused", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath()];
    const values = {
      BOOLEAN: true,
      INT32: -7,
      INT64: "9223372036854775807",
      FLOAT: 0.1,
      DOUBLE: "NaN",
      TEXT: `"'quoted'"`,
      STRING: "'null'",
      BLOB: "X'00ff'",
      TIMESTAMP: "2026-01-02T03:04:05.006Z",
      DATE: "2026-02-28",
    };
    for (const type of Object.keys(values)) await iotdb.sql(`CREATE TIMESERIES ${path}.d.a${type} ${type}`);
    await iotdb.sql(`CREATE TIMESERIES ${path}.d.refused INT32`);
    await using gateway = await startGateway({ iotdb });
    const readings = Object.fromEntries(Object.entries(values).map(([type, value]) => [`a${type}`, value]));
    await gateway.publish("rows", row(`${path}.d`, FIRST_TIME, { ...readings, refused: "text" }));
    await gateway.drained();
    const first = await iotdb.seriesUnder(path);
    expect(Object.keys(first)).toHaveLength(10);

    await gateway.stop();
    await iotdb.sql(`DELETE TIMESERIES ${path}.**`);
    await gateway.start();
    await resent(gateway);
    expect(await iotdb.seriesUnder(path)).toEqual(first);
  });

  test.skipIf(hasNoTables)("restores the rows of a table, with their tags", async () => {
    const [iotdb, database] = [await sharedIotdb(), uniqueName("history")];
    const settings = { mqtt_payload_formatter: "line" };
    await using gateway = await startGateway({ iotdb, settings });
    const inTables = (sql) => iotdb.tableSql(sql);
    await using cleanup = new AsyncDisposableStack();
    cleanup.defer(() => inTables(`DROP DATABASE IF EXISTS ${database}`));
    await gateway.publish(database, `t,id=a model=x n=1i32,s="one" 1\nt,id=b,row=2 f=0.5 2`);
    await gateway.drained();
    const select = () => inTables(`SELECT time, id, "row", model, n, s, f FROM ${database}.t ORDER BY time`);
    const first = await select();
    expect(first).toHaveLength(2);

    await gateway.stop();
    await inTables(`DROP TABLE ${database}.t`);
    await gateway.start();
    await resent(gateway);
    expect(await select()).toEqual(first);
  });
});

test.skipIf(lacksIotdb())("a none route makes rejects of the backlog, and ignores what arrives later", async () => {
  const [iotdb, path] = [await sharedIotdb(), uniquePath()];
  using link = await startLink(iotdb.url);
  link.cut();
  await using gateway = await startGateway({ iotdb: link });
  await gateway.publish("rows", row(`${path}.d`, FIRST_TIME, { n: 1 }));
  await reload(gateway, { "gateway_route.off.topic": "rows", "gateway_route.off.formatter": "none" });
  await gateway.publish("rows", row(`${path}.d`, FIRST_TIME + 1, { n: 2 }));
  await link.restore();

  expect((await gateway.drained()).messages).toMatchObject({ received: 2, rejected: 1, ignored: 1 });
  expect(await gateway.json(["rejects", "list"])).toMatchObject([
    { cause: "route", reason: expect.stringContaining("formatter is none now") },
  ]);
});

test.skipIf(lacksIotdb())("replays of lists that have no times overwrite no stored point", async () => {
  const [iotdb, path] = [await sharedIotdb(), uniquePath()];
  const settings = { mqtt_payload_formatter: "auto", gateway_device_prefix: path };
  await using gateway = await startGateway({ iotdb, settings });
  const client = await gateway.connect();
  const list = (values) =>
    generate({ cmd: "publish", topic: "d", payload: JSON.stringify(values.map((v) => ({ v }))) });
  // The second list would need five free seconds before it, but comes in the same write as the first.
  client.stream.write(Buffer.concat([list([1, 2, 3]), list(Array(5000).fill(4))]));
  await client.publishAsync("d", '{"v":5}', { qos: 1 });
  await gateway.drained();
  const first = await iotdb.seriesUnder(path);
  expect(first["d.v"].points.map(([, v]) => Number(v)).join("")).toMatch(/^1234+5$/);

  for (const action of [() => {}, () => gateway.restart("kill")]) {
    await action();
    expect(await gateway.json(["rejects", "replay"])).toEqual({ replayed: 1 });
    await gateway.drained();
    expect(await iotdb.seriesUnder(path)).toEqual(first);
    expect(await gateway.json(["rejects", "list"])).toMatchObject([{ cause: "time" }]);
  }
});
