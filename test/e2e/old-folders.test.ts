import { describe, expect, test } from "bun:test";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { useFixtures } from "../core/iotdb/support.ts";
import { startGateway } from "../support/gateway.ts";
import { sharedIotdb } from "../support/iotdb.ts";
import { sparkplug } from "../support/sparkplug.ts";
import { FIRST_TIME } from "../support/steady.ts";
import { eventually, lacksIotdb, ROOT, tempFolder } from "../support/tools.ts";

const PATH = "root.tests.format1";
const PUMP = { username: "pump", password: "format-1-Secret" };

function startOnCopy(name, iotdb, prefix = PATH) {
  const folder = tempFolder(name);
  cpSync(join(ROOT, "test/fixtures", name), folder, { recursive: true });
  const settings = {
    gateway_data_dir: folder,
    gateway_device_prefix: prefix,
    gateway_session_max_age: "36500d",
    gateway_offline_queue_max_age: "36500d",
    "gateway_route.plc.topic": "spBv1.0/#",
    "gateway_route.plc.formatter": "sparkplug",
  };
  return startGateway({ iotdb, settings });
}

describe("a data folder of format 1", () => {
  test("keeps its counts, reject, session, retained message and login", async () => {
    await using gateway = await startOnCopy("format-1");
    const { messages, queue } = await gateway.status();
    expect(messages).toEqual({ received: 514, forwarded: 11, queued: 502, rejected: 1, ignored: 0, dropped: 0 });
    expect(queue.damagedBlocks).toBe(0);
    expect(await gateway.json(["rejects", "list"])).toMatchObject([
      { id: 1, cause: "route", topic: "alarms/door", clientId: "door", payload: "open" },
    ]);

    const display = await gateway.connect({ clientId: "display", clean: false });
    const pump = await gateway.connect(PUMP);
    await pump.subscribeAsync("alarms/door");
    await eventually(() => display.received.length > 0 && pump.received.length > 0);
    expect(display.received).toMatchObject([{ topic: "alarms/door", text: "open", packet: { qos: 1 } }]);
    expect(pump.received).toMatchObject([{ text: "open", packet: { retain: true } }]);
  });

  test.skipIf(lacksIotdb())("sends its backlog, and its tail to a server that lacks it", async () => {
    const iotdb = await sharedIotdb();
    await using cleanup = new AsyncDisposableStack();
    await iotdb.sql(`CREATE USER pump '${PUMP.password}'`);
    cleanup.defer(() => iotdb.sql("DROP USER pump"));
    await iotdb.sql(`GRANT WRITE ON ${PATH}.** TO USER pump`);
    await using gateway = await startOnCopy("format-1", iotdb);
    expect((await gateway.drained()).messages).toMatchObject({ forwarded: 513, rejected: 1 });

    const counting = (length) => Array.from({ length }, (_, n) => [FIRST_TIME + n, n.toFixed(1)]);
    const rpm = ["900", "950"].map((value, n) => [FIRST_TIME + n, value]);
    await eventually(async () =>
      expect(await iotdb.seriesUnder(PATH)).toEqual({
        "confirmed.n": { type: "DOUBLE", points: counting(10) },
        "backlog.n": { type: "DOUBLE", points: counting(500) },
        "untimed.level": { type: "DOUBLE", points: [[1_797_818_063_621, "1.5"]] },
        "g.n.rpm": { type: "INT32", points: rpm },
      }),
    );
    await iotdb.sql(`DELETE TIMESERIES ${PATH}.**`);
  });
});

/**
 * Each gateway had confirmed 20 rows and a Sparkplug birth, postponed 5 messages and rejected one. It had a retained
 * message, a session with a waiting message, and a backlog of 50 when it was killed.
 */
describe.each(["format-1-killed", "format-2"])("the data folder %s", (name) => {
  const { startFake } = useFixtures();

  test("opens whole, also after a crash during its first start, and restores a server that has lost all", async () => {
    const iotdb = await startFake({ fault: () => "close" });
    await using gateway = await startOnCopy(name, iotdb, "root.plant");
    expect(readFileSync(join(gateway.dataDir, "format"), "utf8")).toBe("mqtt-iotdb data folder, format 2\n");
    await gateway.restart("kill");
    expect(await gateway.status()).toMatchObject({
      messages: { received: 77, forwarded: 21, queued: 55, rejected: 1, ignored: 0, dropped: 0 },
      queue: { damagedBlocks: 0 },
    });

    const display = await gateway.connect({ clientId: "display", clean: false });
    const late = await gateway.connect();
    await late.subscribeAsync("alarms/door");
    await eventually(() => display.received.length > 0 && late.received.length > 0);
    expect([display.received, late.received]).toMatchObject([[{ text: "open" }], [{ packet: { retain: true } }]]);

    await gateway.publish("spBv1.0/g/NDATA/n", sparkplug([{ alias: 1, type: "Int32", value: 950 }], FIRST_TIME + 1));
    iotdb.fault = () => undefined;
    expect((await gateway.drained()).messages).toMatchObject({ forwarded: 77, rejected: 1, dropped: 0 });
    const valuesOf = (series) => iotdb.points(`root.plant.${series}`).map(([, value]) => value);
    const counting = (length) => Array.from({ length }, (_, n) => n);
    expect(["confirmed.n", "stuck.n", "backlog.n", "g.n.rpm"].map(valuesOf)).toEqual([
      counting(20),
      counting(5),
      counting(50),
      [900, 950],
    ]);
    expect(await gateway.json(["rejects", "list"])).toMatchObject([{ topic: "alarms/door", payload: "open" }]);
  });
});
