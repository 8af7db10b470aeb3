import { describe, expect, test } from "bun:test";
import { chmodSync, chownSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { parse } from "dot-properties";
import { run } from "../../scripts/shared/processes.ts";
import { binaryPath, startGateway, TestGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { AUTO, route } from "../support/mapping.ts";
import { lacksIotdb, ROOT } from "../support/tools.ts";

const T = 1_760_000_000_000;
const tags = (t, v = 1.5) =>
  JSON.stringify({
    values: [
      { id: "Temp", v, t },
      { id: "Rpm", v: 900, t },
    ],
  });
const copiesOf = ({ conf }) =>
  readdirSync(dirname(conf))
    .filter((name) => name.endsWith(".bak"))
    .map((name) => join(dirname(conf), name));
const APPLY = ["suggest", "--topic", "line/plc", "--apply"];

describe.skipIf(lacksIotdb())("with IoTDB", () => {
  test(
    "the route for the first message of each marked case stores all its points",
    async () => {
      const lines = readFileSync(join(ROOT, "test/cases/plant.jsonl"), "utf8").trim().split("\n");
      const cases = lines.map(JSON.parse).filter(({ suggest }) => suggest);
      const bytesOf = ({ payload, hex }) => Buffer.from(payload ?? hex, hex ? "hex" : "utf8");
      const [iotdb, prefix] = [await sharedIotdb(), uniquePath("suggest")];
      await using gateway = new TestGateway({ iotdb, settings: { ...AUTO, gateway_device_prefix: prefix } });
      for (const { publish } of cases) {
        const { code, stdout } = await gateway.cli(["suggest", "--topic", publish[0].topic], {
          input: bytesOf(publish[0]),
        });
        expect(code).toBe(0);
        gateway.configure(parse(stdout));
      }
      await gateway.start();
      for (const message of cases.flatMap(({ publish }) => publish))
        await gateway.publish(message.topic, bytesOf(message));
      expect((await gateway.drained()).messages.rejected).toBe(0);
      const canonical = ({ type, points }) =>
        JSON.stringify([type, points.map(([time, text]) => [time, type === "DOUBLE" ? Number(text) : text])]);
      expect(cases.length).toBeGreaterThan(10);
      for (const { name, stored } of cases) {
        const found = Object.values(await iotdb.seriesUnder(`${prefix}.${name}`)).map(canonical);
        expect(found).toEqual(expect.arrayContaining(Object.values(stored).map(canonical)));
      }
    },
    IOTDB_TIMEOUT,
  );

  test(
    "--apply turns rejects into stored data, above a wider route, and a second run changes nothing",
    async () => {
      const [iotdb, base] = [await sharedIotdb(), uniquePath("suggest")];
      const wide = route("line_plc", { topic: "line/{unit}", formatter: "auto", device: `${base}.{unit}` });
      await using gateway = await startGateway({ iotdb, settings: wide });
      for (const time of [T, T + 1]) await gateway.publish("line/plc", tags(time));
      await gateway.publish("line/plc", '{"values":[');
      await gateway.publish("line/other", tags(T));
      expect((await gateway.drained()).rejects.count).toBe(4);
      const before = readFileSync(gateway.conf);

      const first = await gateway.cli(APPLY);
      expect(first).toMatchObject({ code: 0, stderr: "" });
      expect(first.stdout).toContain("Replayed 3 rejects. 1 came back");
      expect(Object.keys(parse(first.stdout)).every((key) => key.startsWith("gateway_route.line_plc_2."))).toBe(true);
      await gateway.publish("line/plc", tags(T + 2));
      await gateway.drained();
      const series = await iotdb.seriesUnder(base);
      expect(Object.keys(series).sort()).toEqual(["plc.Rpm", "plc.Temp"]);
      expect(series["plc.Temp"].points.map(([time]) => time)).toEqual([T, T + 1, T + 2]);
      expect(copiesOf(gateway).map((copy) => readFileSync(copy))).toEqual([before]);

      const after = readFileSync(gateway.conf);
      expect((await gateway.json(APPLY)).applied).toEqual({ files: [], reloaded: true, replayed: 1, rejects: 1 });
      expect(readFileSync(gateway.conf)).toEqual(after);
    },
    IOTDB_TIMEOUT,
  );

  test(
    "--apply works on a stopped gateway, with a folder as --conf, and keeps owners and modes",
    async () => {
      const [iotdb, prefix] = [await sharedIotdb(), uniquePath("suggest")];
      await using gateway = await startGateway({ iotdb, settings: { gateway_device_prefix: prefix } });
      await gateway.publish("line/plc", `ts;t\r\n${T};21,5\r\n`);
      await gateway.drained();
      await gateway.stop();
      writeFileSync(
        gateway.conf,
        `\ufeff${String(readFileSync(gateway.conf)).trim().replaceAll("\n", "\r\n")}`,
        "utf16le",
      );
      chmodSync(gateway.conf, 0o640);
      // As in the Debian package, root owns the settings, and the service owns the data.
      if (process.getuid() === 0) {
        chownSync(gateway.conf, 0, 4321);
        // The tests' temporary folders are private, and how deep they are nested depends on the runner.
        const isTemporary = (folder) => /^(gateway|tests|mqtt-iotdb)-\w{6}$/.test(basename(folder));
        for (let folder = gateway.home; isTemporary(folder); folder = dirname(folder)) chmodSync(folder, 0o711);
        await run(["chown", "-R", "4321:4321", gateway.dataDir]);
      }
      const accessOf = (path) => [statSync(path).uid, statSync(path).gid, statSync(path).mode];
      const before = accessOf(gateway.conf);

      const { code, stdout, stderr } = await run([binaryPath(), ...APPLY, "--conf", dirname(gateway.conf)]);
      expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
      expect(stdout).toContain("The gateway is not running");
      expect([gateway.conf, ...copiesOf(gateway)].map(accessOf)).toEqual([before, before]);
      const owners = readdirSync(gateway.dataDir, { recursive: true }).map(
        (name) => statSync(join(gateway.dataDir, name)).uid,
      );
      expect(new Set(owners).size).toBe(1);
      await gateway.start();
      expect((await gateway.drained()).rejects.count).toBe(0);
      expect(await iotdb.seriesUnder(prefix)).toEqual({ "line.plc.t": { type: "DOUBLE", points: [[T, "21.5"]] } });
    },
    IOTDB_TIMEOUT,
  );
});

test("--apply leaves the settings untouched when it cannot finish", async () => {
  const gateway = new TestGateway();
  const before = readFileSync(gateway.conf);
  const refusals = [
    [[], '{"time":"01/02/2025 10:00","t":1}', 1, "--option 'time_format=dd/MM/yyyy HH:mm'"],
    [[], '{"values":[', 1, "stores no sample whole"],
    [[], "", 1, "No message or reject is known"],
    [["--set", "gateway_password_file=missing"], tags(T), 78, 'would not pass "check"'],
    [["--option", "time_zone=Mars"], tags(T), 78, "must be a time zone"],
    [["--set", "gateway_route.a.topic=line/plc", "--set", "gateway_route.a.formatter=none"], tags(T), 78, "unchanged"],
  ];
  for (const [args, input, code, reason] of refusals) {
    expect(await gateway.cli([...APPLY, ...args], { input })).toMatchObject({
      code,
      stderr: expect.stringContaining(reason),
    });
  }
  expect(readFileSync(gateway.conf)).toEqual(before);
  expect(readdirSync(dirname(gateway.conf))).toHaveLength(1);
});

test("the latest messages are the samples, and nothing is replayed if the gateway has other settings", async () => {
  await using gateway = await startGateway();
  await gateway.publish("line/plc", tags(T));
  const other = gateway.write("other.properties", readFileSync(gateway.conf));
  const { code, stdout, stderr } = await run([binaryPath(), ...APPLY, "--conf", other]);
  expect(stdout).toContain("root.mqtt.line.plc.Temp");
  expect({ code, stderr }).toEqual({
    code: 1,
    stderr: expect.stringContaining("the running gateway has other settings"),
  });
});
