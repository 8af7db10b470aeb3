import { expect, test } from "bun:test";
import fc from "fast-check";
import { MAX_TOPICS } from "../../../src/core/topics/list.ts";
import { MAX_KEPT_BYTES, MAX_KEPT_PAYLOADS } from "../../../src/core/topics/payload-buffer.ts";
import { Watchers } from "../../../src/core/topics/watchers.ts";
import { bytesOf, originOf, topicRig } from "./support.ts";

test("each topic keeps its own latest payloads, in whatever order and size they arrive", () => {
  const messages = fc.array(fc.tuple(fc.nat(7), fc.nat(6000)), { minLength: 100, maxLength: 600, size: "max" });
  fc.assert(
    fc.property(messages, (list) => {
      const rig = topicRig();
      const sent = list.map(([topic, size], index) => [`t${topic}`, String(index).repeat(size).slice(0, size)]);
      for (const [topic, payload] of sent) rig.send(topic, payload);
      for (const [topic, own] of Map.groupBy(sent, ([name]) => name)) {
        const latest = own.map(([, payload]) => payload).slice(-MAX_KEPT_PAYLOADS);
        expect(rig.payloadsOf(topic)).toEqual(latest.reverse());
      }
    }),
    { seed: 1, numRuns: 30 },
  );
});

test("when there is too little room for all, each topic keeps its newest payloads unchanged", () => {
  const sizes = fc.oneof(fc.nat(50), fc.nat(60_000));
  const messages = fc.array(fc.tuple(fc.nat(24), sizes), { minLength: 1500, maxLength: 1500 });
  fc.assert(
    fc.property(messages, (list) => {
      const rig = topicRig();
      const sent = list.map(([topic, size], index) => [`t${topic}`, "".padEnd(size, `${index},`)]);
      for (const [topic, payload] of sent) rig.send(topic, payload);
      for (const [topic, own] of Map.groupBy(sent, ([name]) => name)) {
        const kept = rig.payloadsOf(topic).reverse();
        expect(kept).toEqual(own.map(([, payload]) => payload).slice(-Math.max(1, kept.length)));
      }
    }),
    { seed: 1, numRuns: 10 },
  );
});

test("a flood on one topic does not push out the payload of a quiet one", () => {
  const rig = topicRig();
  rig.send("quiet", "once");
  for (let n = 0; n < 200; n++) rig.send("flood", Buffer.alloc(MAX_KEPT_BYTES + n));
  expect(rig.payloadsOf("quiet")).toEqual(["once"]);
  const [latest] = rig.record.latestMessages(rig.record.get("flood"));
  expect([latest.size, latest.payload.length]).toEqual([MAX_KEPT_BYTES + 199, MAX_KEPT_BYTES]);
});

test("when one payload for each topic is too much, the oldest go and the topics stay", () => {
  const rig = topicRig();
  const payloadOf = (n) => String(n).padEnd(1000, ".");
  for (let n = 0; n < 10_000; n++) rig.send(`t${n}`, payloadOf(n));
  expect(rig.payloadsOf("t0")).toEqual([]);
  for (let n = 7500; n < 10_000; n++) expect(rig.payloadsOf(`t${n}`)).toEqual([payloadOf(n)]);
  expect(rig.record.stats()).toMatchObject({ count: 10_000, overflows: 0 });
});

test("when the oldest payloads go, that of a busy topic stays, although it has taken the place of an early one", () => {
  const rig = topicRig();
  for (let n = 0; n < MAX_KEPT_PAYLOADS; n++) rig.send("busy", "old");
  for (let n = 0; n < 10_000; n++) {
    rig.clock.advance(1);
    rig.send("busy", "new");
    rig.send(`t${n}`, String(n).padEnd(1000, "."));
    expect(rig.payloadsOf("busy")[0]).toBe("new");
  }
  expect(rig.payloadsOf("t0")).toEqual([]);
});

test("a full record forgets one-off topics first, takes new ones, and says that it is incomplete", () => {
  const rig = topicRig();
  rig.sendAfter("pump", [10, 10, 10, 10]);
  for (let n = 1; n < MAX_TOPICS; n++) rig.send(`request/${n}`);
  expect(rig.record.stats()).toMatchObject({ count: MAX_TOPICS, overflows: 0 });
  for (let n = 0; n < 5000; n++) rig.send(`more/${n}`, "new");
  const { count, overflows } = rig.record.stats();
  expect(count).toBeLessThanOrEqual(1.021 * MAX_TOPICS);
  expect(count + overflows).toBe(MAX_TOPICS + 5000);
  expect([rig.payloadsOf("pump")[0], rig.payloadsOf("more/4999")[0], rig.record.get("request/1")]).toEqual([
    "1",
    "new",
    undefined,
  ]);
});

test("long names are bounded too", () => {
  const rig = topicRig();
  rig.send("x".repeat(2000));
  expect(rig.record.stats()).toMatchObject({ count: 0, overflows: 1 });
  for (let n = 0; n < 5000; n++) rig.send(`${n}`.padEnd(1000, "t"), "1", `${n}`.padEnd(5000, "c"));
  expect(rig.record.size).toBeLessThan(2100);
});

test("counts, publishers and last-seen times survive a restart, even with the date in the past", async () => {
  const before = topicRig();
  for (let n = 0; n < 2500; n++) before.send(`t${n}`, "1", `client${n}`);
  before.sendAfter("t7", [60]);
  const seenAt = before.clock.now();
  expect(await before.record.forget("t2499")).toBe(1);
  await before.record.close();

  const after = topicRig({ saved: before.saved, start: 0 });
  const entry = after.record.get("t7");
  expect([after.record.size, entry.messages, entry.clientId, after.record.lastSeenAt(entry)]).toEqual([
    2499,
    3,
    "c1",
    seenAt,
  ]);
  expect(after.payloadsOf("t7")).toEqual([]);
  expect(await after.record.forget("#")).toBe(2499);
  expect(after.saved.size).toBe(0);
});

test("it saves at most every 10 s while messages arrive, and never while none do", async () => {
  const rig = topicRig();
  for (let second = 0; second < 35; second++) {
    rig.send("t");
    await rig.clock.pass(1000);
  }
  expect(rig.writes).toHaveLength(4);
  await rig.clock.pass(120_000);
  expect(rig.writes).toHaveLength(4);
});

test("a slow watcher loses messages and is told how many, and an abandoned one is dropped", () => {
  const { clock } = topicRig();
  const watchers = new Watchers(clock);
  expect(watchers.take("w", "farm/+")).toEqual({ messages: [], skipped: 0 });
  for (let n = 0; n < 2000; n++) watchers.note(originOf(n % 2 ? "other" : "farm/p1"), bytesOf(String(n)));
  const { messages, skipped } = watchers.take("w", "farm/+");
  expect([messages.length, skipped, Buffer.from(messages[1].payload).toString()]).toEqual([500, 500, "2"]);

  for (let n = 0; n < 7; n++) watchers.take(`w${n}`, "#");
  expect(() => watchers.take("ninth", "#")).toThrow("8 watch commands are running");
  clock.advance(60_000);
  expect(watchers.take("ninth", "#").skipped).toBe(0);
});

test("notices are counted by topic and kind, and a reload keeps only the totals", () => {
  const { notices } = topicRig();
  const notice = { kind: "time_missing", text: "no time", remedy: "check time_field" };
  for (const topic of ["a", "a", "b"]) notices.note({ message: { origin: originOf(topic) }, ...notice });
  expect(notices.of("a")).toEqual([{ ...notice, count: 2 }]);
  expect(notices.of("waiting", [notice])).toEqual([{ ...notice, count: 1 }]);
  notices.forget();
  expect(notices.stats()).toMatchObject({ byKind: { time_missing: 3, rounded: 0 }, topics: 0, latest: [] });
});
