import { expect, test } from "bun:test";
import { topicRig } from "./support.ts";

const times = (count, ...gaps) => Array.from({ length: count }, () => gaps).flat();

test.each([
  ["every minute", times(4, 60), 300],
  ["every second", times(4, 1), 30],
  ["twice a second, with jitter", times(5, 0.49, 0.52), 30],
  ["ten times a second", times(40, 0.1), 30],
  ["every minute, with jitter", times(4, 55, 65), 300],
  ["every minute, after one long outage", [...times(10, 60), 7200, 60], 300],
  ["every minute, with a message missing now and then", times(3, 60, 60, 60, 60, 120).concat(60), 300],
  ["every 10 s, after it was every 10 minutes", [...times(10, 600), ...times(60, 10)], 50],
  ["three messages together every minute", times(5, 0.01, 0.01, 60), 300],
  ["for 20 s every 10 minutes", times(6, ...times(20, 1), 580), 2950],
])("a topic that sends %s is silent after five gaps, and at least 30 s", (_, gaps, seconds) => {
  const rig = topicRig();
  rig.sendAfter("t", gaps);
  expect(rig.silentAfter(seconds * 0.93)).toEqual([]);
  expect(rig.silentAfter(seconds * 0.14)).toEqual(["t"]);
});

test.each([
  ["once", []],
  ["twice", [10]],
  ["one burst", times(500, 0.002)],
  ["on events", [3, 250, 40, 1800, 9, 600, 75, 20]],
])("a topic that sends %s is never silent", (_, gaps) => {
  const rig = topicRig();
  rig.sendAfter("t", gaps);
  expect(rig.silentAfter(30 * 86_400)).toEqual([]);
});

test("the usual gap is that of the messages, also for a fast topic", () => {
  const rig = topicRig();
  rig.sendAfter("fast", times(40, 0.1));
  rig.sendAfter("slow", times(5, 60));
  rig.send("once");
  const gaps = ["fast", "slow", "once"].map((topic) => rig.record.usualGap(rig.record.get(topic)));
  expect(gaps).toEqual([100, 60_000, undefined]);
});

test("expect_every replaces the learned limit, and a reload applies a new one", () => {
  const limits = { door: 5000, pump: Number.POSITIVE_INFINITY };
  const rig = topicRig({ expectEvery: (topic) => limits[topic] });
  rig.sendAfter("pump", times(5, 1));
  rig.send("door");
  expect([rig.silentAfter(4), rig.silentAfter(2), rig.silentAfter(600)]).toEqual([[], ["door"], ["door"]]);
  limits.door = 3_600_000;
  rig.silence.routesChanged();
  expect(rig.silentAfter(0)).toEqual([]);
});

test("many topics that go silent together give one log line, and one more when they are back", () => {
  const rig = topicRig({ expectEvery: () => 10_000 });
  const sendAll = () => times(1, ..."abcdefg").map((topic) => rig.send(topic));
  sendAll();
  for (let n = 0; n < 10; n++) rig.silentAfter(6);
  sendAll();
  expect(rig.silentAfter(6)).toEqual([]);
  expect(rig.log.lines).toEqual([
    expect.stringMatching(
      /^warn Gone silent: a \(client c1, last message at 2026-01-01T00:00:00.000Z\).* and 2 more topics/,
    ),
    "info Sending again: a, b, c, d, e and 2 more topics",
  ]);
});

test("a restart raises no false alarm, keeps a true one, and remembers what is regular", async () => {
  const before = topicRig();
  before.sendAfter("dead", times(5, 1));
  before.sendAfter("alive", times(5, 60));
  expect(before.silentAfter(1)).toEqual(["dead"]);
  await before.record.close();

  const after = topicRig({ saved: before.saved, start: before.clock.now() + 86_400_000 });
  expect([after.silentAfter(0), after.silentAfter(290)]).toEqual([["dead"], ["dead"]]);
  expect(after.log.lines).toEqual([]);
  after.send("dead");
  expect(after.silentAfter(20)).toEqual(["alive"]);
});

test("time in which the gateway refuses messages does not count", () => {
  let blocked = true;
  const rig = topicRig({ isBlocked: () => blocked });
  rig.sendAfter("t", times(5, 1));
  expect(rig.silentAfter(600)).toEqual([]);
  blocked = false;
  expect([rig.silentAfter(25), rig.silentAfter(10)]).toEqual([[], ["t"]]);
});
