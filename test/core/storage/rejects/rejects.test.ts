import { expect, test } from "bun:test";
import { createOperations } from "../../../../src/core/gateway/operations.ts";
import { rangeOf } from "../../../support/bytes.ts";
import { originOf, SimFolder } from "../../../support/sim/folder.ts";

function problem(seq, { topic = "a", clientId, cause = "payload", reason = "not JSON", payload = "x" } = {}) {
  const origin = originOf(topic, clientId);
  const message = { seq, origin, payload: rangeOf(payload), qos: 1, receivedAt: 1000 * seq, sharesTime: false };
  return { message, cause, reason };
}

const find = (folder, filter = {}) => folder.wait(Array.fromAsync(folder.rejects.find(filter)));
const ids = async (folder, filter) => (await find(folder, filter)).map((reject) => reject.id);

test("a message is one reject with all its reasons, however often it is added", async () => {
  const folder = await SimFolder.open();
  const problems = [
    problem(4, { cause: "type", reason: "rpm is INT32" }),
    problem(2),
    problem(4, { reason: "no name" }),
  ];
  await folder.wait(folder.rejects.add(problems));
  folder.machine.cutPower();
  await folder.open();
  await folder.wait(folder.rejects.add([...problems, problem(3)]));
  expect((await find(folder)).map(({ id, cause, reason }) => [id, cause, reason])).toEqual([
    [2, "payload", "not JSON"],
    [4, "type", "rpm is INT32; no name"],
    [3, "payload", "not JSON"],
  ]);
  expect(folder.queue.end).toBe(5);
});

test.each([
  [{ ids: [1, 3, 9] }, [1, 3]],
  [{ topic: "farm/+" }, [1, 2]],
  [{ client: "valve" }, [2]],
  [{ cause: "route" }, [3]],
  [{ reason: "NO ROUTE" }, [3]],
  [{ since: 2000, until: 2500 }, [2]],
  [{ topic: "farm/#", cause: "route" }, []],
])("the filter %j finds %j, and removes just those", async (filter, wanted) => {
  const folder = await SimFolder.open();
  const problems = [
    problem(1, { topic: "farm/a" }),
    problem(2, { topic: "farm/b", clientId: "valve" }),
    problem(3, { cause: "route", reason: "there is no route" }),
  ];
  await folder.wait(folder.rejects.add(problems));
  expect(await ids(folder, filter)).toEqual(wanted);
  expect(await folder.wait(folder.rejects.remove(filter))).toBe(wanted.length);
  await folder.wait(folder.rejects.add([problem(4)]));
  folder.machine.cutPower();
  await folder.open();
  expect(await ids(folder)).toEqual([1, 2, 3, 4].filter((id) => !wanted.includes(id)));
  expect(folder.rejects.stats().count).toBe(4 - wanted.length);
});

test("the oldest are deleted when the size is reached, and are counted", async () => {
  const folder = await SimFolder.open({ gateway_rejects_max_size: "16KiB" });
  for (let seq = 0; seq < 100; seq++) {
    await folder.wait(folder.rejects.add([problem(seq, { payload: folder.noise(500) })]));
    expect(folder.rejects.stats().diskBytes).toBeLessThanOrEqual(16 * 1024);
  }
  const stats = folder.rejects.stats();
  await folder.close();
  expect((await folder.open()).rejects.stats()).toEqual(stats);
  expect(stats.count).toBeGreaterThan(15);
  expect(await ids(folder)).toEqual(Array.from({ length: stats.count }, (_, index) => stats.evicted + index));
  expect(stats.count + stats.evicted).toBe(100);
});

test.each([
  ["one topic, from one client", () => ({ topic: "flood", clientId: "loud" })],
  ["one topic, from the client of the others", () => ({ topic: "flood", clientId: "quiet" })],
  ["one topic, from ever new clients", (seq) => ({ topic: "flood", clientId: `c${seq}` })],
  ["ever new topics, from one client", (seq) => ({ topic: `flood/${seq}`, clientId: "loud" })],
])("a flood on %s evicts only its own rejects", async (_, floodAt) => {
  const folder = await SimFolder.open({ gateway_rejects_max_size: "64KiB" });
  const quiet = [];
  for (let seq = 0; seq < 1000; seq += 10) {
    if (seq % 100 === 0) quiet.push(seq);
    const from = (id) => (quiet.includes(id) ? { topic: `meter/${id % 3}`, clientId: "quiet" } : floodAt(id));
    const batch = Array.from({ length: 10 }, (_, index) => seq + index);
    await folder.wait(folder.rejects.add(batch.map((id) => problem(id, { ...from(id), payload: folder.noise(500) }))));
    expect(folder.rejects.stats().diskBytes).toBeLessThanOrEqual(64 * 1024);
    if (seq === 500) await folder.close().then(() => folder.open());
  }
  const { count, evicted, lastEviction } = folder.rejects.stats();
  expect(await ids(folder, { topic: "meter/+" })).toEqual(quiet);
  expect(await ids(folder, { topic: "flood/#" })).toContain(999);
  expect([count + evicted, lastEviction.topic]).toEqual([1000, expect.stringMatching(/^flood/)]);
});

test("small files that a long flood leaves are joined, and a power cut then doubles no reject", async () => {
  const folder = await SimFolder.open({ gateway_rejects_max_size: "256KiB" });
  const quiet = [];
  const flood = folder.noise(45_000);
  const addPair = () => {
    const seq = 2 * quiet.length;
    return folder.rejects.add([problem(seq, { topic: "meter" }), problem(seq + 1, { topic: "flood", payload: flood })]);
  };
  while (quiet.length < 520) quiet.push(await folder.wait(addPair()).then(() => 2 * quiet.length));
  expect(folder.disk.files("/data/rejects").length).toBeLessThanOrEqual(512);

  const { remove } = folder.runtime.disk;
  folder.runtime.disk.remove = (path) => (path.endsWith(".seg") ? Promise.reject(new Error("cut")) : remove(path));
  await expect(folder.wait(addPair())).rejects.toThrow("cut");
  folder.machine.cutPower();
  expect(await ids(await folder.open(), { topic: "meter" })).toEqual([...quiet, 2 * quiet.length]);
});

test("a replay near the size limit evicts nothing, though every message is rejected again at once", async () => {
  const folder = await SimFolder.open({ gateway_rejects_max_size: "64KiB" });
  for (let seq = 0; folder.rejects.stats().diskBytes < 62 * 1024; seq++) {
    await folder.wait(folder.rejects.add([problem(seq, { topic: `t/${seq % 3}`, payload: folder.noise(500) })]));
  }
  await folder.close().then(() => folder.open());
  const { count } = folder.rejects.stats();
  const { queue, rejects } = folder;
  const [appendReplay, again] = [queue.appendReplay.bind(queue), []];
  queue.appendReplay = (message) =>
    again.push(rejects.add([{ ...problem(0), message: { ...message, seq: appendReplay(message) } }]));
  expect(await folder.wait(createOperations(folder.storage).replayRejects({}))).toBe(count);
  await folder.wait(Promise.all(again));
  expect(rejects.stats()).toMatchObject({ count, evicted: 0 });
});

test("an add that fails throws, and can be tried again", async () => {
  const folder = await SimFolder.open();
  await folder.wait(folder.rejects.add([problem(0)]));
  folder.disk.errorRate = 1;
  await expect(folder.wait(folder.rejects.add([problem(1)]))).rejects.toThrow("EIO");
  folder.disk.errorRate = 0;
  await folder.wait(folder.rejects.add([problem(1)]));
  expect(await ids(folder)).toEqual([0, 1]);
});

test("damage costs the rejects of one block", async () => {
  const folder = await SimFolder.open();
  for (const seq of [0, 1, 2]) await folder.wait(folder.rejects.add([problem(seq)]));
  await folder.close();
  const [path] = folder.disk.files("/data/rejects");
  const { cached } = folder.disk.entries.get(path);
  folder.disk.put(path, cached.with(cached.length >> 1, 0xff));
  expect(await ids(await folder.open())).toEqual([0, 2]);
  expect(folder.queue.stats().damagedBlocks).toBe(1);
});
