import { describe, expect, test } from "bun:test";
import { SentPoints } from "../../../src/core/forward/by-exception.ts";
import { explain } from "../../../src/core/mapping/explain.ts";
import { Births } from "../../../src/core/mapping/formats/sparkplug/births.ts";
import { IOTDB_PORT } from "../../sim/site.ts";
import { route, testMapper, testMessage } from "../../support/mapping.ts";
import { testSettings } from "../../support/settings.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const START = 1_700_000_000_000;
const ROUTE = { topic: "m/{id}", formatter: "auto", device: "root.sim.{id}" };
const routesOf = (...all) =>
  testSettings(Object.assign({}, ...all.map((options, n) => route(`r${n}`, withDefaults(options))))).routes;
const withDefaults = (options) => (options.formatter ? { topic: "m/{id}", ...options } : { ...ROUTE, ...options });

async function start(options, settings, ...otherRoutes) {
  const plant = await SimPlant.start(settings);
  plant.iotdb.version = "2.0.8";
  plant.settings = { ...plant.settings, routes: routesOf(options, ...otherRoutes) };
  plant.kill();
  await plant.pass(8000);
  plant.second = 0;
  /** Each text is the value of `t`, a second after the one before. */
  plant.send = async (texts, { topic = "m/a", gapMs = 0 } = {}) => {
    for (const text of texts) {
      plant.publisher.publish({ topic, payload: `{"ts":${START + 1000 * plant.second++},"t":${text}}`, qos: 1 });
      await plant.pass(gapMs);
    }
    await plant.pass(10_000);
  };
  plant.stored = () => plant.iotdb.points("root.sim.a.t").map(([time]) => (time - START) / 1000);
  return plant;
}

describe.each([
  ["in one batch", 0],
  ["one by one", 500],
])("%s", (_, gapMs) => {
  test.each([
    ["a drift adds up", { "deadband.t": 0.5 }, "20 20.3 20.5 20.6 20.2 20", [0, 3, 5]],
    ["the band is decimal", { "deadband.t": 0.1 }, "20 20.1 19.9 20.10 20.11", [0, 4]],
    ["0 leaves out repeats", { "deadband.*": 0 }, "1.5 1.50 1.5 1.6 1.5", [0, 3, 4]],
    ["text", { "deadband.*": 0 }, '"on" "on" "unknown" "on" "On"', [0, 2, 3, 4]],
    ["booleans", { "deadband.*": 5 }, "true true false 0 1", [0, 2, 3, 4]],
    ["numbers in a TEXT series", { "deadband.t": 1, "type.t": "TEXT" }, "1.1 1.10 1.2", [0, 1, 2]],
    [
      "64-bit counters",
      { "deadband.t": 1, "type.t": "INT64" },
      "9007199254740992 9007199254740993 9007199254740994",
      [0, 2],
    ],
    ["after scale", { "deadband.t": 1, "scale.t": 0.1 }, "200 210 211", [0, 2]],
    ["min_interval", { min_interval: "3s" }, "1 2 3 4 5 6 7", [0, 3, 6]],
    ["max_interval", { "deadband.t": 9, max_interval: "2s" }, "1 1 1 1 1", [0, 2, 4]],
    ["all three", { "deadband.t": 1, min_interval: "2s", max_interval: "4s" }, "1 9 9 9 9 9 9", [0, 2, 6]],
    ["another field's band", { "deadband.u": 9 }, "1 1", [0, 1]],
  ])("%s", async (_, options, texts, seconds) => {
    const plant = await start(options);
    const sent = texts.split(" ");
    await plant.send(sent, { gapMs });
    expect(plant.stored()).toEqual(seconds);
    const { messages, forward } = await plant.snapshot();
    const leftOut = sent.length - seconds.length;
    expect(messages).toMatchObject({ received: sent.length, forwarded: seconds.length, ignored: leftOut, queued: 0 });
    expect(forward.leftOutPoints).toBe(leftOut);
  });

  test("a point that IoTDB refuses hides no other", async () => {
    const plant = await start({ min_interval: "1m", "type.t": "INT32" });
    await plant.send(["1.5", "2"], { gapMs });
    expect([plant.stored(), (await plant.rejects()).length]).toEqual([[1], 1]);
    await plant.send(["3", "4"], { gapMs });
    expect(plant.stored()).toEqual([1]);
  });

  test("a postponed change does not hide the return to the old value", async () => {
    const plant = await start({ "deadband.t": 1 });
    await plant.send([20]);
    plant.isFailing = (device) => device.endsWith(".a");
    await plant.send([30, 20], { gapMs });
    plant.isFailing = () => false;
    await plant.pass(60_000);
    expect(plant.stored()).toEqual([0, 1, 2]);
  });
});

test("after 15 minutes a point is sent whatever the deadband says", async () => {
  const plant = await start({ "deadband.t": 1 });
  for (plant.second of [0, 899, 900, 901]) await plant.send([20]);
  expect(plant.stored()).toEqual([0, 900]);
});

test("older points are always sent, and do not stand for newer ones", async () => {
  const plant = await start({ "deadband.t": 1 });
  plant.second = 100;
  await plant.send([20]);
  plant.second = 10;
  await plant.send([30, 30]);
  plant.second = 101;
  await plant.send([30, 30]);
  expect(plant.stored()).toEqual([10, 11, 100, 101]);
});

test("a change through a route without a deadband counts as the last point", async () => {
  const plant = await start({ "deadband.t": 1 }, {}, { topic: "other/{id}" });
  await plant.send([20]);
  await plant.send([30], { topic: "other/a" });
  await plant.send([20, 20]);
  expect(plant.stored()).toEqual([0, 1, 2]);
});

test("a point that IoTDB has lost for good hides no other", async () => {
  const plant = await start({ "deadband.t": 1 }, { gateway_resend_size: 0 });
  await plant.send([20]);
  plant.iotdb.crash();
  await plant.send([20, 20]);
  expect(plant.stored()).toEqual([1]);
});

test("in a table, each set of tags is a device, and each field has its own band", async () => {
  const plant = await start({ formatter: "line", topic: "db", "deadband.t": 1, "rename.t": "temp" });
  const lines = ["id=a t=20,u=1", "id=b t=20", "id=a t=20.5,u=1", "id=b t=20", "id=a t=22"];
  const payload = lines.map((line, n) => `room,${line} ${START + n}`).join("\n");
  plant.publisher.publish({ topic: "db", payload, qos: 1 });
  await plant.pass(5000);
  expect((await plant.snapshot()).forward).toMatchObject({ rows: 4, points: 5, leftOutPoints: 2 });
});

test.each(Array.from({ length: 12 }, (_, seed) => seed))(
  "faults never make it send too little, seed %d",
  async (seed) => {
    const settings = {
      gateway_replay_order: seed % 2 ? "live_first" : "in_order",
      gateway_uplink_interval: ["0", "0", "3s"][seed % 3],
      gateway_uplink_compression: seed % 4 > 1,
      gateway_uplink_limit: "8KiB",
    };
    const plant = await start({ "deadband.t": 2, max_interval: "off" }, settings);
    const { random, iotdb } = plant;
    for (let skipped = 0; skipped < seed; skipped++) random.next();
    const failing = (fault) => () => (iotdb.fault = ({ method }) => (method.startsWith("insert") ? fault : undefined));
    const faults = [
      () => plant.cutPower(),
      () => iotdb.crash(),
      () => plant.network.cut(IOTDB_PORT),
      ...["cut", "mute", { code: 906, message: "no region" }, undefined, undefined].map(failing),
    ];
    // Each level is outside the others' bands, so the first point of every step has to be stored.
    const values = [];
    for (let step = 0; step < 12; step++) {
      const level = 10 * random.integer(0, 2);
      const run = Array.from({ length: random.pick([1, 3, 60]) }, () => level + random.integer(0, 2));
      values.push(...run);
      random.pick(faults)();
      await plant.send(run);
    }
    iotdb.fault = () => undefined;
    await plant.pass(300_000);
    const stored = new Set(plant.stored());
    const steps = [...values.keys()].filter((n) => n === 0 || Math.abs(values[n] - values[n - 1]) > 2);
    expect(steps.filter((second) => !stored.has(second))).toEqual([]);
    expect((await plant.snapshot()).messages).toMatchObject({ queued: 0, rejected: 0, dropped: 0 });
  },
);

test("series that the memory has no room for are sent whole", async () => {
  const mapper = testMapper(route("r", { ...ROUTE, "deadband.t": 1 }));
  const messages = Array.from({ length: 40_000 }, (_, n) => testMessage(`m/d${n >> 1}`, `{"ts":${START + n},"t":1}`));
  const rows = [];
  for (let from = 0; from < messages.length; from += 2000) {
    rows.push(...(await mapper.map(messages.slice(from, from + 2000), "ms")).rows);
  }
  const columns = [{ name: "t", type: "DOUBLE", cells: [1] }];
  const store = async (kept) => ({ tablets: kept.rows.map((row) => ({ rows: [row], columns })) });
  const sentPoints = new SentPoints({ gateway_low_memory: true });
  const { remember } = await sentPoints.write({ range: [0, 1], messages, rows }, "ms", store);
  expect(remember()).toBeWithin(10_000, 17_000);
});

test.each([
  [{ "deadband.t": "-1" }, "must be a number of 0 or more"],
  [{ "deadband.t": "5%" }, "in the field's own unit"],
  [{ deadband: "1" }, "did you mean deadband.<field>?"],
  [{ min_interval: "soon" }, "min_interval must be"],
  [{ min_interval: "1m", max_interval: "10s" }, "max_interval is shorter than min_interval"],
  [{ formatter: "none", min_interval: "1m" }, "has no effect with the none formatter"],
])("%j is refused", (options, text) => {
  expect(() => testMapper(route("r", withDefaults(options)))).toThrow(text);
});

test("explain says which points may be left out", async () => {
  const settings = testSettings(route("r", { ...ROUTE, "deadband.t": 0.5, min_interval: "10s" }));
  const parts = { plugins: { names: [] }, births: new Births() };
  const request = { topic: "m/a", payload: Buffer.from('{"t":1,"u":2}'), receivedAt: START };
  const { assumptions } = await explain({ settings }, parts, request);
  expect(assumptions.at(-1)).toBe(
    "The route leaves out points that are close to the last one sent (min_interval 10 s; deadband 0.5 for t; max_interval 900 s). This message is shown as if it were the first.",
  );
});
