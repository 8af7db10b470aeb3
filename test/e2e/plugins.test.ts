import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { startGateway, TestGateway } from "../support/gateway.ts";
import { lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { eventually, lacksIotdb, lacksNode, ROOT, uniqueName } from "../support/tools.ts";

const hasNoTables = await lacksTables();
const example = (name) => readFileSync(join(ROOT, "examples", name));

const FAULTY_PLUGIN = `
  import { twice } from "doubler";
  export default {
    name: "Faulty",
    format(payload: Uint8Array, context) {
      const text = new TextDecoder().decode(payload);
      console.log("formatting", text);
      if (text === "throw") throw new Error("bad frame");
      if (text === "exit") process.exit(1);
      if (text === "nonsense") return 42;
      if (text === "stray") return void Promise.reject(new Error("forgotten")) ?? null;
      while (text === "spin");
      const table = context.topic.split("/")[1];
      if (table) return { database: table, table: "t", tags: { id: "a" }, fields: { n: 1 }, datatypes: { n: "INT32" } };
      return [{ device: "d", timestamp: BigInt(text), measurements: ["n"], values: [twice(+text)] }];
    },
  };`;

const faultyPluginFiles = {
  "ext/mqtt/faulty.ts": FAULTY_PLUGIN,
  "ext/mqtt/node_modules/doubler/package.json": '{"name": "doubler", "main": "lib.js"}',
  "ext/mqtt/node_modules/doubler/lib.js": "exports.twice = (n) => 2 * n;",
  "package.json": "{}",
};

describe.skipIf(lacksIotdb()).each(["binary", "deno", ...(lacksNode() ? [] : ["node"])])("on %s", (runtime) => {
  test("the examples store their rows", async () => {
    const [iotdb, prefix] = [await sharedIotdb(), uniquePath()];
    await using gateway = await startGateway({
      iotdb,
      runtime,
      files: { "ext/mqtt/cold-room.ts": example("cold-room.ts"), "ext/mqtt/tank-level.ts": example("tank-level.ts") },
      settings: {
        gateway_device_prefix: prefix,
        mqtt_payload_formatter: "ColdRoom",
        "gateway_route.tanks.topic": "tanks/#",
        "gateway_route.tanks.formatter": "TankLevel",
      },
    });
    await gateway.publish("tanks/t1", Uint8Array.fromHex("0104d2ff380e100e"), { clientId: "t1" });
    const samples = [{ age: 60, f: 39.2, door: "open" }];
    await gateway.publish("rooms", { serial: "CR17", sent: "2025-10-09T08:00:00Z", samples });
    await gateway.drained();
    const [sampled, arrived] = [Date.parse("2025-10-09T07:59:00Z"), expect.any(Number)];
    expect(await iotdb.seriesUnder(prefix)).toEqual({
      "cold_rooms.CR17.celsius": { type: "DOUBLE", points: [[sampled, "4.0"]] },
      "cold_rooms.CR17.door_open": { type: "BOOLEAN", points: [[sampled, "true"]] },
      "tanks.t1.level_mm": { type: "INT32", points: [[arrived, "1234"]] },
      "tanks.t1.celsius": { type: "DOUBLE", points: [[arrived, "-2.0"]] },
      "tanks.t1.battery_mv": { type: "INT32", points: [[arrived, "3600"]] },
    });
  });

  test("a reload reads plug-ins and their imports again, and keeps the old ones if one is broken", async () => {
    const [iotdb, prefix] = [await sharedIotdb(), uniquePath()];
    const plugin = (name) => `import { factor } from "./_factor.ts";
      export default { name: "${name}", format: ([n]) => ({ device: "d", timestamp: n, measurements: ["v"], values: [n * factor] }) };`;
    await using gateway = await startGateway({
      iotdb,
      runtime,
      files: { "ext/mqtt/a.ts": plugin("A"), "ext/mqtt/_factor.ts": "export const factor = 1;" },
      settings: { gateway_device_prefix: prefix, mqtt_payload_formatter: "A" },
    });
    const send = async (n) => {
      await gateway.publish("t", Uint8Array.of(n));
      await eventually(async () => (await gateway.snapshot()).messages.forwarded === n);
    };
    await send(1);

    gateway.write("ext/mqtt/_factor.ts", "export const factor = 10;");
    gateway.write("ext/mqtt/b.ts", plugin("B"));
    gateway.configure({ mqtt_payload_formatter: "B" });
    gateway.signal("SIGHUP");
    await gateway.logged("Reloaded routes");
    await send(2);

    gateway.write("ext/mqtt/b.ts", "export default {");
    gateway.signal("SIGHUP");
    await gateway.logged(/b\.ts was not loaded.*Not reloaded/s);
    await send(3);
    expect((await iotdb.seriesUnder(prefix))["d.v"].points.map(([, value]) => +value)).toEqual([1, 20, 30]);
    expect(await gateway.stop()).toBe(0);
  });

  test.skipIf(hasNoTables)("a plug-in's failures become rejects, and stop nothing else", async () => {
    const [iotdb, prefix, database] = [await sharedIotdb(), uniquePath(), uniqueName("plugin")];
    const settings = { gateway_device_prefix: prefix, mqtt_payload_formatter: "Faulty", gateway_plugin_timeout: "1s" };
    await using gateway = await startGateway({ iotdb, runtime, files: faultyPluginFiles, settings });
    const client = await gateway.connect();
    const payloads = ["1", "throw", "exit", "2", "spin", "nonsense", "3"];
    await Promise.all(payloads.map((payload) => client.publishAsync("t", payload, { qos: 1 })));
    await gateway.drained();
    await client.publishAsync("t", "stray", { qos: 1 });
    await gateway.drained();
    await client.publishAsync(`t/${database}`, "table", { qos: 1 });

    expect((await gateway.drained()).messages).toMatchObject({ forwarded: 4, rejected: 4, ignored: 1 });
    expect((await iotdb.seriesUnder(prefix))["d.n"].points).toEqual([
      [1, "2.0"],
      [2, "4.0"],
      [3, "6.0"],
    ]);
    expect(await iotdb.tableSql("SELECT id, n FROM t", { database })).toEqual([{ id: "a", n: "1" }]);
    await iotdb.tableSql(`DROP DATABASE ${database}`);
    const rejects = JSON.stringify(await gateway.json(["rejects", "list"]));
    for (const reason of ["threw: bad frame", "exited with code 1", "did not return", "returned 42"])
      expect(rejects).toContain(reason);
    await gateway.logged("left an error unhandled: forgotten");
    expect(await gateway.stop()).toBe(0);
  });
});

test("what a plug-in prints stays out of a command's JSON", async () => {
  const gateway = new TestGateway({ files: faultyPluginFiles, settings: { mqtt_payload_formatter: "Faulty" } });
  expect(JSON.stringify(await gateway.json(["explain", "--topic", "t"], { input: "21" }))).toContain("42");
});

test("a formatter that exists only as a jar exits 78 and points to the porting guide", async () => {
  const gateway = new TestGateway({
    files: { "ext/mqtt/meter.jar": "PK" },
    settings: { mqtt_payload_formatter: "Meter" },
  });
  const { code, stdout, stderr } = await gateway.cli([]);
  expect(code).toBe(78);
  expect(stdout + stderr).toMatch(/meter\.jar.*docs\/plugins\.md/);
});
