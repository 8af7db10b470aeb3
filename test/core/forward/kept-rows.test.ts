import { expect, test } from "bun:test";
import { SimPlant } from "../../support/sim/plant.ts";
import { Random } from "../../support/sim/random.ts";

const isComparison = ({ sql }) => sql?.startsWith("SELECT count(");
const everything = ({ iotdb }) => [...iotdb.series.keys()].map((path) => [path, iotdb.points(path)]);
const counting = (from, to) => Array.from({ length: to - from }, (_, n) => from + n);

/** With a tail this small, only its last row is always sent. */
async function start(settings) {
  const plant = await SimPlant.start({ gateway_uplink_compression: true, gateway_resend_size: "64KiB", ...settings });
  /** Each `[device, time, value]` is a write of its own. */
  plant.write = async (points) => {
    for (const [name, timestamp, value] of points) {
      const row = { device: `root.sim.${name}`, timestamp, measurements: ["n"], values: [value] };
      plant.publisher.publish({ topic: "plc", payload: JSON.stringify(row), qos: 1 });
      await plant.pass(500);
    }
    await plant.pass(6000);
  };
  /** Gives the number of messages that were sent again. */
  plant.expectRepair = async (lostPoints, meanwhile) => {
    const before = everything(plant);
    plant.iotdb.crash(lostPoints);
    await meanwhile?.();
    await plant.pass(200_000);
    expect(everything(plant)).toEqual(before);
    const { toResend, resent } = (await plant.snapshot()).forward;
    expect(toResend).toBe(0);
    return resent;
  };
  return plant;
}

async function startWith100Rows(settings) {
  const plant = await start(settings);
  await plant.write(counting(1, 101).map((n) => [`d${n % 3}`, n, n]));
  return plant;
}

test.each([
  [0, 1],
  [5, 8],
  [40, 64],
  [100, 100],
])("after a loss of %d of 100 rows, %d are sent again", async (lost, resent) => {
  expect(await (await startWith100Rows()).expectRepair(lost)).toBe(resent);
});

test("on a link that is not metered, all is sent again", async () => {
  expect(await (await startWith100Rows({ gateway_uplink_compression: false })).expectRepair(5)).toBe(100);
});

test("in a cluster, all is sent again", async () => {
  const plant = await start();
  plant.iotdb.dataNodes.set("127.0.0.1:6668", "Running");
  plant.kill();
  await plant.pass(20_000);
  await plant.write(counting(1, 21).map((n) => ["d", n, n]));
  expect(await plant.expectRepair(0)).toBe(20);
});

test.each([
  ["may not read", { code: 803, message: "No permissions" }],
  ["gets an empty answer", { code: 200 }],
  ["gets no answer", "silent"],
  ["loses the connection", "close"],
])("a gateway that %s sends all again", async (_, fault) => {
  const plant = await startWith100Rows({ gateway_iotdb_timeout: "5s" });
  plant.iotdb.fault = (request) => (isComparison(request) ? fault : undefined);
  expect(await plant.expectRepair(5)).toBe(100);
});

test.each([0, 1, 2, 3, 4, 5, 6, 7])("a power cut after request %d of the repair skips no lost row", async (count) => {
  const plant = await startWith100Rows();
  let seen = 0;
  plant.iotdb.fault = (request) => {
    const counts = isComparison(request) || request.method === "insertTablets";
    if (counts && seen++ === count) plant.timeline.after(0, () => plant.cutPower());
  };
  expect(await plant.expectRepair(5)).toBeLessThan(100);
  expect(seen).toBeGreaterThan(count);
});

test("rows that IoTDB showed, but lost before the first row was sent again, are repaired", async () => {
  const plant = await startWith100Rows();
  const before = everything(plant);
  // Someone deletes a point that the gateway reads back. IoTDB has not restarted, so it has the rest only in memory.
  plant.iotdb.series.get("root.sim.d1.n").points.delete(100);
  let crashes = 0;
  plant.iotdb.fault = ({ method }) => {
    if (method !== "insertTablets" || crashes++ > 0) return undefined;
    plant.iotdb.crash(50);
    return "silent";
  };
  plant.iotdb.disconnect();
  await plant.pass(100_000);
  expect(crashes).toBeGreaterThan(1);
  expect(everything(plant)).toEqual(before);
});

test("lost corrections that change no count and no sum are repaired", async () => {
  const plant = await start();
  await plant.write([["other", 8, 8]]);
  await plant.write([1, 2, 3, 2, 1, 3].map((value, index) => ["d", 1 + (index % 3), value]));
  await plant.write([["other", 9, 9]]);
  await plant.expectRepair(4);
});

test("so are those of points that have left the tail, also after a restart", async () => {
  const plant = await start({ gateway_resend_size: "4KiB" });
  await plant.write(["on", "on", "on"].map((value, index) => ["d", 1 + index, value]));
  await plant.write(counting(10, 210).map((n) => ["other", n, n]));
  expect(await plant.expectRepair(2)).toBe(2);
  await plant.write(counting(210, 410).map((n) => ["other", n, n]));
  await plant.write(["on", "off", "on"].map((value, index) => ["d", 1 + index, value]));
  await plant.write([["other", 410, 410]]);
  plant.kill();
  await plant.pass(20_000);
  await plant.expectRepair(4);
});

test("any loss among repeats, corrections and late rows is repaired", async () => {
  let shortened = 0;
  for (let seed = 0; seed < 20; seed++) {
    const random = new Random(seed);
    const plant = await start({ gateway_resend_size: "3KiB" });
    const values = random.pick([[0], [1, 2, 3], [true, false], ["a", "b"]]);
    const chanceOfOld = random.pick([0, 0.03, 0.3]);
    const timeAt = (n) => (random.chance(chanceOfOld) ? random.integer(1, n) : n);
    await plant.write(counting(2, 80).map((n) => [random.pick(["d", "e"]), timeAt(n), random.pick(values)]));
    await plant.expectRepair(random.integer(1, 8));
    if (plant.logText.includes("has the start of the tail")) shortened++;
  }
  expect(shortened).toBeGreaterThan(4);
});
