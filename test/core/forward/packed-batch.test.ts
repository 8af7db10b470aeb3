import { expect, spyOn, test } from "bun:test";
import { Sender } from "../../../src/core/forward/sender.ts";
import { PackedRows } from "../../../src/core/iotdb/batch/packed-rows.ts";
import { NodeWriter } from "../../../src/core/iotdb/write/writer.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const counting = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** A plant that has stored the value 1 for these devices, and whose next messages wait until `drain`. */
async function plantWithBacklog(devices, settings) {
  const plant = await SimPlant.start(settings);
  await plant.publishEachSecond(1, devices);
  plant.iotdb.readOnly = true;
  const drain = async () => {
    await plant.pass(20_000);
    plant.iotdb.readOnly = false;
    await plant.pass(120_000);
  };
  return { plant, drain };
}

test("messages for known series are packed, counted once, and sent again if IoTDB loses them", async () => {
  using ordinary = spyOn(NodeWriter.prototype, "write");
  const plant = await SimPlant.start();
  await plant.publishEachSecond(20, ["a", "b"]);
  const { messages, forward } = await plant.snapshot();
  expect([ordinary.mock.calls.length, messages.forwarded, forward.rows, forward.points]).toEqual([1, 20, 40, 40]);
  plant.iotdb.crash();
  await plant.pass(60_000);
  expect([plant.valuesOf("a"), plant.valuesOf("b")]).toEqual([counting(1, 20), counting(1, 20)]);
});

test("a batch that IoTDB refuses is sent again unpacked, and only the bad values become rejects", async () => {
  const { plant, drain } = await plantWithBacklog(["a", "b"]);
  for (let count = 0; count < 600; count++) plant.publish(count % 100 === 0 ? ["a", "b"] : ["a"]);
  plant.iotdb.series.get("root.sim.b.n").type = "BOOLEAN";
  await drain();
  const { messages, forward } = await plant.snapshot();
  expect([plant.valuesOf("a"), plant.valuesOf("b").length]).toEqual([counting(1, 601), 1]);
  expect([messages.forwarded, messages.rejected, messages.queued]).toEqual([595, 6, 0]);
  // Each message of the tail that was sent again has two rows.
  expect(forward.rows).toBe(602 + 2 * forward.resent);
});

test("the last value for a time wins, whether the values before it were packed or not", async () => {
  const { plant, drain } = await plantWithBacklog(["a"]);
  const publish = (measurements, values) =>
    plant.publisher.publish({
      topic: "plc",
      payload: JSON.stringify({ device: "root.sim.a", timestamp: 1, measurements, values }),
      qos: 1,
    });
  publish(["n"], [2]);
  publish(["n", "added"], [3, 0]);
  publish(["n"], [4]);
  await drain();
  expect(plant.valuesOf("a")).toEqual([4]);
});

test("packed rows do not overtake rows of their device that an earlier batch postpones", async () => {
  const { plant, drain } = await plantWithBacklog(["a", "b"]);
  for (let count = 0; count < 2000; count++) plant.publish(["a", "b"], { timestamp: 1 });
  let failures = 5;
  plant.isFailing = (device) => device === "root.sim.a" && !plant.iotdb.readOnly && failures-- > 0;
  await drain();
  expect(plant.logText).toContain("Rows for root.sim.a are kept on disk");
  expect([plant.valuesOf("a"), plant.valuesOf("b"), (await plant.snapshot()).messages.forwarded]).toEqual([
    [2001],
    [2001],
    2001,
  ]);
});

test("a message with a notice counts as forwarded when its rows are packed", async () => {
  const plant = await SimPlant.start({ mqtt_payload_formatter: "auto" });
  for (let count = 0; count < 3; count++) {
    plant.publisher.publish({ topic: "tank", payload: `{"ts":${count + 1},"level":1.5}`, qos: 1 });
    await plant.pass(1000);
  }
  const { messages, notices } = await plant.snapshot();
  expect([messages.forwarded, messages.ignored, JSON.stringify(notices)]).toEqual([
    3,
    0,
    expect.stringContaining("clock_not_set"),
  ]);
});

test("a refused batch keeps its order when a part of it fails once on the gateway", async () => {
  const { plant, drain } = await plantWithBacklog(["a"]);
  for (let count = 0; count < 3000; count++) plant.publish(["a"]);
  const written = [];
  let [hasRefused, hasThrown] = [false, false];
  const { isCurrent } = PackedRows.prototype;
  const { send } = Sender.prototype;
  using _refusal = spyOn(PackedRows.prototype, "isCurrent").mockImplementation(function (mayPack) {
    const refuses = !hasRefused && this.count > 100 && !plant.iotdb.readOnly;
    hasRefused ||= refuses;
    return !refuses && isCurrent.call(this, mayPack);
  });
  using _fault = spyOn(Sender.prototype, "send").mockImplementation(function (rows, full) {
    if (hasRefused && !hasThrown) {
      hasThrown = true;
      throw new TypeError("a bug");
    }
    if (hasRefused) written.push(...rows.map(({ time }) => time));
    return send.call(this, rows, full);
  });
  // The refused batch is then sent again in several parts.
  const size = Object.getOwnPropertyDescriptor(Sender.prototype, "batchBytes");
  Object.defineProperty(Sender.prototype, "batchBytes", { ...size, get: () => (hasRefused ? 2000 : 2 ** 20) });
  await drain().finally(() => Object.defineProperty(Sender.prototype, "batchBytes", size));
  expect(written.length).toBeGreaterThan(100);
  expect(written).toEqual(counting(written[0], written.at(-1)));
});
