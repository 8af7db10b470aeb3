import { expect, spyOn, test } from "bun:test";
import { Backlog } from "../../../src/core/forward/backlog.ts";
import { BatchLoader } from "../../../src/core/forward/batch-loader.ts";
import { BatchBuilder } from "../../../src/core/forward/packed-batch.ts";
import { Device } from "../../sim/device.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const counting = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

function publishRow(publisher, name, timestamp, value = timestamp, qos = 1) {
  const payload = JSON.stringify({ device: `root.sim.${name}`, timestamp, measurements: ["n"], values: [value] });
  publisher.publish({ topic: `plc/${name}`, payload, qos });
}

const packedWithoutPage = (spy) => spy.mock.results.filter(({ value }) => value).length;

test("known rows are packed without a page, around a value that becomes a reject", async () => {
  using pack = spyOn(BatchBuilder.prototype, "packOnlyRow");
  const plant = await SimPlant.start();
  for (let time = 1; time <= 100; time++) {
    publishRow(plant.publisher, "a", time, time === 55 ? "fault" : time);
    if (time % 10 === 0) await plant.pass(2000);
  }
  const { messages } = await plant.snapshot();
  expect(plant.valuesOf("a")).toEqual(counting(1, 100).filter((value) => value !== 55));
  expect([messages.forwarded, messages.rejected, (await plant.rejects())[0].reason]).toEqual([
    99,
    1,
    expect.stringContaining("fault"),
  ]);
  expect(packedWithoutPage(pack)).toBeGreaterThan(70);
});

test.each([
  ["gateway_rights_file", "path root.sim.other\n", "no permission to write root.sim.a.n"],
  ["gateway_acl_file", "user root\ntopic #\n", "does not let this client publish"],
])("a row that another client has made known is still refused by %s", async (key, rules, reason) => {
  const settings = { gateway_allow_anonymous: true, [key]: "/rules" };
  const plant = await SimPlant.start(settings, { "/rules": rules });
  const guest = Object.assign(new Device("guest", plant, { isAnonymous: true }), { isVersion5: false });
  for (let time = 1; time <= 6; time++) {
    publishRow(time % 3 === 0 ? guest : plant.publisher, "a", time);
    await plant.pass(2000);
  }
  expect(plant.valuesOf("a")).toEqual([1, 2, 4, 5]);
  expect((await plant.rejects()).map((reject) => reject.reason)).toEqual(
    Array(2).fill(expect.stringContaining(reason)),
  );
});

const FAULTS = {
  "no fault": () => {},
  "a lost connection": (plant) => plant.iotdb.disconnect(),
  "a crash of IoTDB": (plant) => plant.iotdb.crash(),
  "a device that fails for a while": (plant) => {
    plant.isFailing = (device) => device === "root.sim.b";
    plant.timeline.after(100, () => Object.assign(plant, { isFailing: () => false }));
  },
  "a bug in one message's packing": () => {
    const pack = spyOn(BatchBuilder.prototype, "packOnlyRow").mockImplementation(() => {
      pack.mockRestore();
      throw new TypeError("a bug");
    });
  },
};

test.each(Object.keys(FAULTS).flatMap((fault) => ["in_order", "live_first"].map((order) => [fault, order])))(
  "under load, a batch that is filled as messages arrive stores and counts each once, with %s and %s",
  async (fault, order) => {
    using extend = spyOn(BatchLoader.prototype, "extendTo");
    let earlyLoads = 0;
    const { loadNewMessages } = Backlog.prototype;
    using _early = spyOn(Backlog.prototype, "loadNewMessages").mockImplementation(function (sender) {
      const before = extend.mock.calls.length;
      loadNewMessages.call(this, sender);
      earlyLoads += extend.mock.calls.length - before;
    });
    const plant = await SimPlant.start({ gateway_replay_order: order, gateway_low_memory: true });
    for (let time = 1; time <= 15_000; time++) {
      for (const name of ["a", "b"]) publishRow(plant.publisher, name, time, time, 0);
      if (time % 100 === 0) await plant.pass(7);
      if (time !== 12_000) continue;
      expect(earlyLoads).toBeGreaterThan(5);
      FAULTS[fault](plant);
    }
    await plant.pass(120_000);
    expect([plant.valuesOf("a"), plant.valuesOf("b")]).toEqual([counting(1, 15_000), counting(1, 15_000)]);
    expect((await plant.snapshot()).messages).toMatchObject({ received: 30_000, forwarded: 30_000, queued: 0 });
    expect(plant.crashes).toEqual([]);
  },
);
