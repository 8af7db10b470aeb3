import { expect, test } from "bun:test";
import { assessHealth } from "../../../src/status/health.ts";
import { DATA_DIR } from "../../sim/site.ts";
import { SimPlant } from "../../support/sim/plant.ts";

async function withStuckDevice(settings) {
  const plant = await SimPlant.start(settings);
  plant.isFailing = (device) => device.includes("stuck");
  return plant;
}

test("a device that IoTDB cannot take delays no other, and is stored once it can be, after a power cut too", async () => {
  const plant = await withStuckDevice();
  await plant.publishEachSecond(100, ["stuck", "well"]);
  await plant.pass(5000);

  const during = await plant.snapshot();
  expect([plant.valuesOf("stuck").length, plant.valuesOf("well").length]).toEqual([0, 100]);
  expect(during.forward.postponed).toEqual([{ target: "root.sim.stuck", reason: "no region (status 906)" }]);
  expect(during.messages.queued).toBe(100);
  expect(during.at - during.forward.oldestQueuedAt).toBeGreaterThan(100_000);
  expect(assessHealth(during).answer).toBe("Partly, rows for 1 device have to wait.");

  plant.cutPower();
  plant.isFailing = () => false;
  await plant.pass(60_000);
  const after = await plant.snapshot();
  expect(plant.valuesOf("stuck")).toEqual(plant.valuesOf("well"));
  expect(after.messages).toEqual({ received: 100, forwarded: 100, queued: 0, rejected: 0, ignored: 0, dropped: 0 });
  // The rows of the other device were sent once only.
  expect([after.forward.rows, plant.machine.disk.files(`${DATA_DIR}/postponed`)]).toEqual([100, []]);
});

test("a stuck message becomes a reject with IoTDB's words after the timeout, and can be replayed", async () => {
  const plant = await withStuckDevice();
  plant.publish(["stuck"]);
  await plant.publishEachSecond(295, ["well"]);
  expect(await plant.rejects()).toEqual([]);
  await plant.publishEachSecond(40, ["well"]);
  expect(await plant.rejects()).toMatchObject([{ cause: "server", reason: expect.stringContaining("no region") }]);
  expect((await plant.snapshot()).forward.postponed).toEqual([]);

  plant.isFailing = () => false;
  await plant.timeline.complete(plant.gateway.replayRejects({}));
  await plant.pass(1000);
  expect(plant.valuesOf("stuck")).toEqual([1]);
});

test("an hour in which IoTDB takes nothing rejects nothing, even with a full queue, and is shown as an outage", async () => {
  const plant = await SimPlant.start({ gateway_queue_max_size: "64KiB", gateway_stuck_timeout: "1s" });
  await plant.publishEachSecond(1, ["c"]);
  plant.isFailing = () => true;
  await plant.publishEachSecond(60, ["a", "b"], { paddingBytes: 1000 });
  await plant.pass(3_600_000);
  const { forward, queue } = await plant.snapshot();
  expect([forward.link.outage?.kind, queue.blocked]).toEqual(["server", expect.stringContaining("full")]);

  plant.isFailing = () => false;
  await plant.pass(60_000);
  expect((await plant.snapshot()).messages).toMatchObject({ forwarded: 61, rejected: 0 });
  expect(plant.valuesOf("b")).toHaveLength(60);
});

test("devices wait for a DataNode that is down, although other devices work", async () => {
  const plant = await withStuckDevice({ gateway_stuck_timeout: "5s" });
  plant.iotdb.dataNodes.set("127.0.0.2:6667", "Unknown");
  plant.kill();
  await plant.pass(5000);
  await plant.publishEachSecond(200, ["stuck", "well"]);
  expect((await plant.snapshot()).messages).toMatchObject({ queued: 200, rejected: 0 });
});

test.each(["64MiB", 0])(
  "a stuck device that floods the queue alone does not block it, with a tail of %s",
  async (size) => {
    const plant = await withStuckDevice({ gateway_queue_max_size: "64KiB", gateway_resend_size: size });
    await plant.publishEachSecond(1, ["well"]);
    for (let count = 0; count < 60; count++) plant.publish(["stuck"], { paddingBytes: 2000 });
    plant.publish(["well"]);
    await plant.pass(120_000);
    expect(plant.valuesOf("well")).toEqual([1, 62]);
    const { rejected, queued } = (await plant.snapshot()).messages;
    expect(rejected + queued).toBe(60);
  },
);

test("of 300 devices behind one publisher, only the 40 stuck ones wait", async () => {
  const plant = await withStuckDevice();
  const names = Array.from({ length: 300 }, (_, n) => (n % 15 < 2 ? `stuck${n}` : `well${n}`));
  await plant.publishEachSecond(3, names);
  await plant.pass(15_000);
  const waiting = (await plant.snapshot()).forward.postponed.map(({ target }) => target.slice("root.sim.".length));
  expect(waiting.sort()).toEqual(names.filter((name) => name.startsWith("stuck")).sort());
  expect(names.filter((name) => plant.valuesOf(name).length === 3)).toHaveLength(260);
});

test("one message that IoTDB never takes is rejected alone, and the later ones of its device are stored", async () => {
  const plant = await SimPlant.start({ gateway_stuck_timeout: "5s" });
  await plant.publishEachSecond(1, ["odd"]);
  const { series } = plant.iotdb;
  plant.iotdb.fault = ({ names }) => (names.includes("poison") ? { code: 305 } : undefined);
  const poison = { device: "root.sim.odd", timestamp: 99, measurements: ["poison"], values: [1] };
  plant.publisher.publish({ topic: "plc", payload: JSON.stringify(poison), qos: 1 });
  await plant.publishEachSecond(40, ["odd", "well"]);
  expect([(await plant.rejects()).length, plant.valuesOf("odd").length, series.has("root.sim.odd.poison")]).toEqual([
    1,
    41,
    false,
  ]);
});

test("a newer value for the same time is not overwritten by an older one that had to wait", async () => {
  const plant = await withStuckDevice();
  plant.publish(["stuck"], { timestamp: 7 });
  await plant.pass(20_000);
  plant.isFailing = () => false;
  plant.publish(["stuck"], { timestamp: 7 });
  await plant.pass(60_000);
  expect(plant.valuesOf("stuck")).toEqual([2]);
});

test("postponed messages survive the loss of state.db", async () => {
  const plant = await withStuckDevice({ gateway_queue_max_size: "64KiB", gateway_stuck_timeout: "1d" });
  plant.publish(["stuck"]);
  await plant.publishEachSecond(30, ["well"], { paddingBytes: 2000 });
  plant.cutPower();
  plant.machine.disk.put(`${DATA_DIR}/state.db`, undefined);
  await plant.pass(15_000);
  expect((await plant.snapshot()).messages.queued).toBe(1);
  plant.isFailing = () => false;
  await plant.pass(60_000);
  expect([plant.valuesOf("stuck"), (await plant.snapshot()).messages.queued]).toEqual([[1], 0]);
});

test("a damaged file of postponed messages is reported, and only its messages count as dropped", async () => {
  const plant = await withStuckDevice({ gateway_stuck_timeout: "1d" });
  for (let count = 0; count < 3; count++) {
    plant.publish(["stuck"]);
    await plant.pass(6000);
  }
  const { disk } = plant.machine;
  const [path] = disk.files(`${DATA_DIR}/postponed`);
  disk.put(path, disk.entries.get(path).cached.with(50, 0xff));
  plant.isFailing = () => false;
  await plant.pass(60_000);
  expect(plant.valuesOf("stuck")).toEqual([2, 3]);
  expect((await plant.snapshot()).messages).toMatchObject({ forwarded: 2, dropped: 1, queued: 0 });
  expect(plant.logText).toContain("The postponed messages there are lost");
});
