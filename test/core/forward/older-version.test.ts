import { expect, test } from "bun:test";
import { DATA_DIR } from "../../sim/site.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const pointOf = (name, n) => ({
  target: `root.sim.${name}`,
  point: JSON.stringify({ name: "n", time: String(n), value: n }),
});

/** Sends four messages for the devices a and b, and then replaces the progress with one as version 0.1 saved it. */
async function upgraded(prepare, { tail, holds = [], forwarded = 4 }, settings) {
  const plant = await SimPlant.start(settings);
  for (const name of ["a", "b", "a", "b"]) plant.publish([name]);
  await plant.pass(1000);
  plant.kill();
  const outcomes = { forwarded, rejected: 0, ignored: 0, dropped: 0 };
  const slices = [{ ranges: [[0, 4]], bytes: 400 }];
  const session = { url: "127.0.0.1:6667", sessionId: 1 };
  const fullTail = { slices, witnesses: [], rejected: [], resend: [], session, ...tail };
  const json = JSON.stringify({ passed: [[0, 4]], outcomes, offset: 0, holds, tail: fullTail });
  const value = Bun.hash.crc32(json).toString(16).padStart(8, "0") + json;
  plant.machine.disk.entries.get(`${DATA_DIR}/state.db`).commit([{ space: "forward", key: "progress", value }]);
  prepare(plant);
  await plant.pass(10_000);
  return plant;
}

const BOTH = { witnesses: [pointOf("a", 3), pointOf("b", 4)] };

test("a restart of IoTDB that lost nothing sends nothing of the older tail", async () => {
  const plant = await upgraded(({ iotdb }) => iotdb.crash(0), { tail: BOTH });
  expect((await plant.snapshot()).forward).toMatchObject({ rows: 0, toResend: 0 });
});

test("a loss after the upgrade is repaired from both tails", async () => {
  const plant = await upgraded(() => {}, { tail: BOTH });
  await plant.publishEachSecond(2, ["a"]);
  plant.iotdb.crash();
  await plant.pass(10_000);
  expect([plant.valuesOf("a"), plant.valuesOf("b"), await plant.rejects()]).toEqual([[1, 3, 5, 6], [2, 4], []]);
});

test("messages of a device that today's rules store differently become rejects", async () => {
  const tail = { witnesses: [pointOf("a", 3), pointOf("b_as_it_was_routed", 4)], rejected: [[0, 1]] };
  const plant = await upgraded(({ iotdb }) => iotdb.crash(), { tail });
  expect([plant.valuesOf("a"), plant.valuesOf("b")]).toEqual([[3], []]);
  expect(await plant.rejects()).toMatchObject(
    [1, 3].map((id) => ({ id, reason: expect.stringContaining("replay it if") })),
  );
});

test("the older tail gives its space back once newer rows have filled the tail", async () => {
  const settings = { gateway_resend_size: "1KiB", gateway_queue_max_size: "512KiB" };
  const plant = await upgraded(() => {}, { tail: BOTH }, settings);
  await plant.publishEachSecond(20, ["a"], { paddingBytes: 3000 });
  await plant.pass(10_000);
  expect(plant.machine.disk.files(`${DATA_DIR}/queue`)).toHaveLength(1);
});

test("messages that were postponed in the queue move out of it, and keep their count", async () => {
  const holds = [{ publisher: "plc\0plc", from: 3, to: 4, count: 1, target: "root.sim.b", reason: "no region" }];
  const plant = await upgraded(
    (site) => {
      site.iotdb.series.delete("root.sim.b.n");
      site.isFailing = (device) => device === "root.sim.b";
    },
    { holds, forwarded: 3 },
  );
  expect(await plant.snapshot()).toMatchObject({
    messages: { queued: 1 },
    forward: { postponed: [{ target: "root.sim.b" }] },
  });
  plant.isFailing = () => false;
  await plant.pass(31_000);
  expect([plant.valuesOf("b"), (await plant.snapshot()).messages.forwarded]).toEqual([[4], 4]);
});
