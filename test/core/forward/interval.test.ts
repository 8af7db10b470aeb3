import { expect, test } from "bun:test";
import { assessHealth } from "../../../src/status/health.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const MINUTE = 60_000;
const start = (settings) =>
  SimPlant.start({ gateway_allow_anonymous: true, gateway_uplink_interval: "5m", ...settings });
const callCount = ({ iotdb }) => Object.values(iotdb.calls).reduce((sum, count) => sum + count, 0);

test("rows wait for the interval with the link quiet and the status good, and then go in one call", async () => {
  const plant = await start();
  const calls = callCount(plant);
  await plant.publishEachSecond(299, ["a", "b"]);
  expect([callCount(plant), plant.valuesOf("a")]).toEqual([calls, []]);
  expect(assessHealth(await plant.snapshot())).toMatchObject({
    tone: "good",
    answer: "Yes, rows are gathered, and sent every 5 minutes.",
  });
  await plant.publishEachSecond(5, ["a", "b"]);
  expect(plant.valuesOf("a").length).toBeWithin(299, 303);

  const before = { ...plant.iotdb.calls };
  await plant.publishEachSecond(301, ["a", "b"]);
  expect(plant.iotdb.calls).toEqual({ ...before, insertTablets: before.insertTablets + 1 });
});

test("an idle link is pinged once an interval", async () => {
  const plant = await start();
  const calls = callCount(plant);
  await plant.pass(30 * MINUTE);
  expect(callCount(plant) - calls).toBe(6);
});

test.each([
  ["a full batch", {}, 9],
  ["a queue that is short of space", { gateway_queue_max_size: "512KiB" }, 4],
])("%s does not wait", async (_, settings, count) => {
  const plant = await start(settings);
  await plant.publishEachSecond(2, ["a"], { paddingBytes: 70_000 });
  expect(plant.valuesOf("a")).toEqual([]);
  await plant.publishEachSecond(count - 2, ["a"], { paddingBytes: 70_000 });
  await plant.pass(10_000);
  expect(plant.valuesOf("a")).toHaveLength(count);
});

test.each(["open", "closed"])("a stop sends at once, when the connection is %s", async (connection) => {
  const plant = await start();
  await plant.publishEachSecond(3, ["a"]);
  if (connection === "closed") plant.iotdb.disconnect();
  await plant.pass(5000);
  await plant.timeline.complete(plant.gateway.stop());
  expect(plant.valuesOf("a")).toEqual([1, 2, 3]);
});

test("what a killed gateway had gathered is sent at the next start", async () => {
  const plant = await start();
  await plant.publishEachSecond(3, ["a"]);
  plant.kill();
  await plant.pass(10_000);
  expect(plant.valuesOf("a")).toEqual([1, 2, 3]);
});

test("a server that closes idle connections causes no outage, and one login a send", async () => {
  const plant = await start();
  const logins = plant.iotdb.calls.openSession;
  for (let minute = 0; minute < 21; minute++) {
    plant.publish(["a"]);
    await plant.pass(MINUTE + 500);
    plant.iotdb.disconnect();
  }
  expect((await plant.snapshot()).forward).toMatchObject({ outages: 0, resent: 0, link: { state: "up" } });
  expect(plant.valuesOf("a")).toHaveLength(20);
  expect(plant.iotdb.calls.openSession - logins).toBeLessThanOrEqual(5);
});

test("a connection that a router has silently forgotten is replaced, with no outage", async () => {
  const plant = await start();
  plant.publish(["a"]);
  await plant.pass(MINUTE);
  let faults = 1;
  plant.iotdb.fault = () => (faults-- > 0 ? "silent" : undefined);
  await plant.pass(5 * MINUTE);
  expect([plant.valuesOf("a"), (await plant.snapshot()).forward.outages]).toEqual([[1], 0]);
});

test("an IoTDB that crashes between sends is repaired, even if no more messages come", async () => {
  const plant = await start();
  await plant.publishEachSecond(3, ["a"]);
  await plant.pass(5 * MINUTE);
  for (let crash = 0; crash < 2; crash++) {
    plant.iotdb.crash();
    expect(plant.valuesOf("a")).toEqual([]);
    await plant.pass(5 * MINUTE + 5000);
    expect(plant.valuesOf("a")).toEqual([1, 2, 3]);
  }
});

test("a real outage is still reported", async () => {
  const plant = await start();
  plant.iotdb.fault = () => "silent";
  plant.publish(["a"]);
  await plant.pass(7 * MINUTE);
  expect(assessHealth(await plant.snapshot())).toMatchObject({ tone: "bad", answer: "No, IoTDB does not answer." });
});
