import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { binaryPath, startGateway, TestGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { AUTO, route } from "../support/mapping.ts";
import { lacksIotdb, ROOT, run, tempFolder } from "../support/tools.ts";

const iotdb = lacksIotdb() ? undefined : await sharedIotdb();
const hasNoTables = await lacksTables();

describe.skipIf(!iotdb)("with a real IoTDB", () => {
  test("a message rejected because it has no route is stored after SIGHUP and a replay", async () => {
    const path = uniquePath("routes");
    await using gateway = await startGateway({ iotdb });
    const client = await gateway.connect();
    await client.publishAsync("shed/s1", '{"t":1}', { qos: 1 });
    await gateway.drained();
    const [reject] = await gateway.json(["rejects", "list"]);
    expect(reject).toMatchObject({ cause: "route", reason: expect.stringContaining("formatter=auto") });

    gateway.configure(route("shed", { topic: "shed/{id}", formatter: "auto", device: `${path}.{id}` }));
    gateway.signal("SIGHUP");
    await gateway.logged("Reloaded routes");
    expect(await gateway.json(["rejects", "replay", "--cause", "route"])).toEqual({ replayed: 1 });

    gateway.configure(route("shed", { device: `${path}.{name}` }));
    gateway.signal("SIGHUP");
    await gateway.logged(/old state stays: .*properties:\d+: gateway_route.shed.device uses \{name\}/);
    await client.publishAsync("shed/s1", '{"t":2}', { qos: 1 });
    await gateway.drained();

    const points = [
      [reject.receivedAt, "1.0"],
      [expect.any(Number), "2.0"],
    ];
    expect(await iotdb.seriesUnder(path)).toEqual({ "s1.t": { type: "DOUBLE", points } });
    expect(await gateway.json(["rejects", "list"])).toEqual([]);
  });

  test.skipIf(hasNoTables)(
    "a tag list goes into a table, and what keep_if leaves out is counted",
    async () => {
      const database = uniquePath("records").split(".").slice(1).join("_").toLowerCase();
      const settings = route("plc", {
        topic: "plc",
        rows_from: "lines.tags",
        database,
        table: "tags",
        "tag.line": "{row.line}",
        measurement: "{row.id}",
        value_field: "v",
        "keep_if.q": "true",
      });
      await using gateway = await startGateway({ iotdb, settings });
      const tag = (id, v, q = true) => ({ id, v, q });
      const lines = [
        { line: "A", tags: [tag("Temp", 1.5), tag("Rpm", 900)] },
        { line: "B", tags: [tag("Temp", 2.5), tag("Rpm", 0, false)] },
      ];
      await gateway.publish("plc", { ts: 1_760_000_000, lines });
      expect(await gateway.drained()).toMatchObject({ rejects: { count: 0 }, forward: { leftOutRecords: 1 } });
      const rows = await iotdb.tableSql("SELECT line, temp, rpm FROM tags ORDER BY line", { database });
      await iotdb.tableSql(`DROP DATABASE ${database}`);
      expect(rows.map((row) => Object.values(row).map(String).join())).toEqual(["A,1.5,900.0", "B,2.5,null"]);
      expect((await gateway.cli(["status"])).stdout).toContain("1 record by keep_if");
      expect(await (await fetch(`${gateway.httpUrl}/metrics`)).text()).toMatch(/records_left_out_total 1$/m);
    },
    IOTDB_TIMEOUT,
  );

  test("a client can create only the allowed number of series, and a replay stores the rest", async () => {
    const path = uniquePath("routes");
    const settings = { ...AUTO, gateway_device_prefix: path, gateway_max_new_series: 5 };
    await using gateway = await startGateway({ iotdb, settings });
    const seriesCount = async (device) => (await iotdb.sql(`SHOW TIMESERIES ${path}.${device}.**`)).length;
    const client = await gateway.connect({ clientId: "flood" });
    for (let n = 0; n < 10; n++) await client.publishAsync("flood", `{"t":1,"k${n}":1}`, { qos: 1 });
    await gateway.publish("calm", { a: 1, b: 2 }, { clientId: "calm" });
    await gateway.drained();

    expect([await seriesCount("flood"), await seriesCount("calm")]).toEqual([5, 2]);
    expect(await iotdb.countPoints(`${path}.flood.t`)).toBe(10);
    const reject = { cause: "limit", clientId: "flood", reason: expect.stringContaining("gateway_max_new_series") };
    expect(await gateway.json(["rejects", "list"])).toMatchObject(Array(6).fill(reject));

    await gateway.json(["rejects", "replay"]);
    await gateway.drained();
    expect([await seriesCount("flood"), await iotdb.countPoints(`${path}.flood.*`)]).toEqual([11, 20]);
  });
});

test("after a reload, /api/explain uses the new routes, and the types that the writer still has", async () => {
  await using gateway = await startGateway();
  gateway.configure({ ...AUTO, gateway_device_prefix: "root.shed", integer_string_infer_type: "INT32" });
  gateway.signal("SIGHUP");
  await gateway.logged("Reloaded routes");
  const trial = await fetch(`${gateway.httpUrl}/api/explain`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ topic: "s1", payload: '{"t":1}' }),
  });
  expect((await trial.json()).points).toEqual([["root.shed.s1.t", "DOUBLE", "1", "on arrival"]]);
});

describe("explain, with no gateway and no IoTDB", () => {
  const explain = (gateway, topic, input, ...args) => gateway.cli(["explain", "--topic", topic, ...args], { input });

  test("prints what the manual shows, and writes nothing", async () => {
    const manual = readFileSync(join(ROOT, "docs/payloads.md"), "utf8");
    const [, input, args, output] = /^\$ echo '(.+)' \| mqtt-iotdb (.+)\n([\s\S]+?)^```/m.exec(manual);
    const home = tempFolder();
    const finished = await run([binaryPath(), ...args.split(" ")], { input, cwd: home, env: { IOTDB_HOME: home } });
    expect(finished).toMatchObject({ code: 0, stdout: output });
    expect(readdirSync(home)).toEqual([]);
  });

  test("shows a table's categories, and exits 1 if a part would be rejected", async () => {
    const gateway = new TestGateway({ settings: route("in", { topic: "db/#", formatter: "line" }) });
    const { code, stdout } = await explain(gateway, "db/x", "air,room=a t=1i 5\nair t=warm");
    expect(code).toBe(1);
    expect(stdout).toMatch(/^Route: in\nFormatter: line\n/);
    expect(stdout).toMatch(/db\.air\.room +TAG +STRING +"a"\n +db\.air\.t +FIELD +INT64 +1\n/);
    expect(stdout).toContain("Rejected (payload): line 2");
  });

  test("exits 64 for a topic filter, and 78 for a bad route", async () => {
    expect((await explain(new TestGateway(), "a/#", "1")).code).toBe(64);
    const gateway = new TestGateway({ settings: route("a", { topic: "a", time_zone: "Mars" }) });
    expect(await explain(gateway, "a", "1")).toMatchObject({ code: 78, stderr: expect.stringContaining("time zone") });
  });
});
