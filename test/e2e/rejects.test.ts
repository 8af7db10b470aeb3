import { describe, expect, test } from "bun:test";
import { chownSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { row, startGateway, TestGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { lacksIotdb } from "../support/tools.ts";

describe.skipIf(lacksIotdb()).each(["running", "stopped"])("rejects, with the gateway %s", (mode) => {
  test("list, show, drop and replay work on what a filter selects", async () => {
    const iotdb = await sharedIotdb();
    const path = uniquePath();
    await iotdb.sql(`CREATE TIMESERIES ${path}.p1.rpm INT32`);
    await using gateway = await startGateway({ iotdb });
    const wrongType = JSON.stringify({ device: `${path}.p1`, measurements: ["rpm"], values: [1.5] });
    await gateway.publish("farm/p1", wrongType, { clientId: "pump7" });
    await gateway.publish("farm/p2", new Uint8Array([0xff, 0, 0x1b]), { clientId: "evil\u001b[2J" });
    await gateway.publish("shed/p3", "{", { clientId: "shed" });
    await gateway.publish("farm/ok", row(`${path}.ok`, 1, { n: 1 }));
    expect(await gateway.drained()).toMatchObject({
      messages: { received: 4, forwarded: 1, rejected: 3 },
      queue: { backlogBytes: 0 },
    });
    if (mode === "stopped") await gateway.stop();

    const { stdout } = await gateway.cli(["rejects", "list"]);
    expect(stdout).toContain(`${path}.p1.rpm is INT32 and cannot hold 1.5`);
    expect(stdout).toContain("(topic farm/p1, client pump7)");
    expect(stdout).not.toContain("\u001b");
    const topics = async (...filter) => (await gateway.json(["rejects", "list", ...filter])).map(({ topic }) => topic);
    expect(await topics("--topic", "farm/#")).toEqual(["farm/p1", "farm/p2"]);
    expect(await topics("--cause", "type", "--since", "1h")).toEqual(["farm/p1"]);
    expect(await topics("--until", "2020-01-01")).toEqual([]);
    expect(await topics("--limit", "1")).toEqual(["farm/p1"]);

    const [first, binary] = await gateway.json(["rejects", "list"]);
    expect(first).toMatchObject({ clientId: "pump7", payload: wrongType });
    expect((await gateway.cli(["rejects", "show", String(binary.id)])).stdout).toContain("3 bytes, in hex: ff001b");
    expect((await gateway.cli(["rejects", "show", String(first.id), "--raw"])).stdout).toBe(wrongType);
    expect((await gateway.cli(["rejects", "show", "999"])).code).toBe(1);

    expect((await gateway.cli(["rejects", "drop"])).code).toBe(64);
    expect(await gateway.json(["rejects", "drop", String(binary.id)])).toEqual({ dropped: 1 });
    await iotdb.sql(`DELETE TIMESERIES ${path}.p1.rpm`);
    expect(await gateway.json(["rejects", "replay"])).toEqual({ replayed: 2 });
    if (mode === "stopped") await gateway.start();

    const { messages } = await gateway.drained();
    expect(messages).toEqual({ received: 6, forwarded: 2, queued: 0, rejected: 4, ignored: 0, dropped: 0 });
    expect(await topics()).toEqual(["shed/p3"]);
    expect((await iotdb.seriesUnder(path))["p1.rpm"]).toEqual({ type: "DOUBLE", points: [[first.receivedAt, "1.5"]] });
  });
});

test("with no data folder, a command says so and makes none", async () => {
  const gateway = new TestGateway();
  expect(await gateway.cli(["rejects", "list"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no data folder"),
  });
  expect(readdirSync(gateway.home)).toEqual(["conf"]);
});

test.skipIf(process.getuid() !== 0)("under sudo, a command leaves no file that the service cannot open", async () => {
  const SERVICE_USER = 65_534;
  // Not below the tests' own folder, which only root may enter.
  const dataDir = mkdtempSync("/tmp/mqtt-iotdb-");
  using _cleanup = { [Symbol.dispose]: () => rmSync(dataDir, { recursive: true }) };
  await using gateway = await startGateway({ settings: { gateway_data_dir: dataDir } });
  await gateway.stop();
  const paths = () => ["", ...readdirSync(dataDir, { recursive: true })].map((name) => join(dataDir, name));
  for (const path of paths()) chownSync(path, SERVICE_USER, SERVICE_USER);
  rmSync(join(dataDir, "lock"));

  expect(await gateway.json(["rejects", "list"])).toEqual([]);
  expect(paths().filter((path) => statSync(path).uid !== SERVICE_USER)).toEqual([]);
});
