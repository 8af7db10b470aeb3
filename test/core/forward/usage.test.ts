import { expect, test } from "bun:test";
import { UplinkUsage } from "../../../src/core/forward/usage.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const HOUR = 3_600_000;
const local = (text) => new Date(text).getTime();

/** A process that starts with its clock at this time. The space outlives it. */
function boot(time, saved = new Map()) {
  const clock = { wall: local(time), elapsed: 0 };
  const runtime = {
    clock: { now: () => clock.wall + clock.elapsed, monotonic: () => clock.elapsed, after: () => () => {} },
  };
  const space = { get: (key) => saved.get(key), put: (key, value) => saved.set(key, value) };
  const usage = new UplinkUsage({ runtime, settings: { gateway_uplink_interval: 0 } }, space);
  return {
    usage,
    send: (bytes) => usage.add("sentBytes", bytes),
    pass: (milliseconds) => (clock.elapsed += milliseconds),
    setClock: (text) => (clock.wall = local(text) - clock.elapsed),
    sent: () => ["today", "month", "total"].map((period) => usage.stats()[period].sentBytes),
    reboot(text) {
      usage.close();
      return boot(text, saved);
    },
  };
}

test("a new day and a new month start from zero", () => {
  const run = boot("2026-03-30T23:00");
  run.send(100);
  run.pass(2 * HOUR);
  expect(run.sent()).toEqual([0, 100, 100]);
  run.send(10);
  expect(run.sent()).toEqual([10, 110, 110]);
  expect(run.reboot("2026-04-01T00:10").sent()).toEqual([0, 0, 110]);
});

test("the projection goes by the time since counting began", () => {
  const run = boot("2026-06-21T00:00");
  run.send(700);
  run.usage.add("receivedBytes", 300);
  expect(run.usage.stats().projectedMonthBytes).toBeUndefined();
  run.pass(24 * HOUR);
  expect(run.usage.stats().projectedMonthBytes).toBe(10_000);
});

test.each(["1970-01-01T00:00", "2026-02-10T08:00"])("a boot at %s loses nothing", (past) => {
  const first = boot("2026-03-10T12:00");
  first.send(100);
  const run = first.reboot(past);
  run.send(10);
  expect(run.sent()).toEqual([110, 110, 110]);
  run.setClock("2026-03-11T09:00");
  run.send(1);
  expect(run.sent()).toEqual([1, 111, 111]);
});

test("the month comes back after a clock that was in the future is corrected", () => {
  const run = boot("2026-03-10T12:00");
  run.send(100);
  run.setClock("2036-01-01T00:00");
  run.send(10);
  const next = run.reboot("2026-03-10T13:00");
  next.pass(25 * HOUR);
  expect(next.sent()).toEqual([0, 100, 110]);
  run.setClock("2026-03-10T13:00");
  expect(run.sent()).toEqual([100, 100, 110]);
});

test.each(["{", "null", '{"at":1,"days":[{}],"months":[],"total":{}}'])(
  "a damaged record starts from zero: %s",
  (text) => {
    expect(boot("2026-03-10T12:00", new Map([["usage", text]])).sent()).toEqual([0, 0, 0]);
  },
);

test("the bytes of a write survive a power cut, and pings are saved once an hour", async () => {
  const plant = await SimPlant.start({ gateway_allow_anonymous: true });
  await plant.publishEachSecond(20, ["a"]);
  const { total } = (await plant.snapshot()).uplink;
  await plant.pass(6000);
  plant.cutPower(1000);
  await plant.pass(30_000);
  expect((await plant.snapshot()).uplink.total.sentBytes).toBeGreaterThan(total.sentBytes);

  const pinged = (await plant.snapshot()).uplink.total.sentBytes;
  await plant.pass(HOUR / 2);
  const halfHour = (await plant.snapshot()).uplink.total.sentBytes - pinged;
  plant.kill();
  await plant.pass(10_000);
  expect((await plant.snapshot()).uplink.total.sentBytes).toBeLessThan(pinged + halfHour / 2);
  await plant.pass(HOUR + 10_000);
  plant.kill();
  await plant.pass(10_000);
  expect((await plant.snapshot()).uplink.total.sentBytes).toBeGreaterThan(pinged + 2 * halfHour);
});
