import { describe, expect, spyOn, test } from "bun:test";
import { rangeOf } from "../../../support/bytes.ts";
import { originOf, SimFolder, textOf } from "../../../support/sim/folder.ts";

const SMALL = { gateway_queue_max_size: "64KiB" };
const numbered = (count, from = 0) => Array.from({ length: count }, (_, index) => `message ${from + index}`);

async function fill(folder) {
  for (let count = 0; count < 500 && !folder.queue.stats().blocked; count++) await folder.publish([folder.noise(600)]);
}

test("what was synced survives a power cut, and reads the same in pages of any size", async () => {
  const folder = await SimFolder.open(SMALL);
  for (let block = 0; block < 100; block++) await folder.publish(numbered(7, block * 7));
  folder.machine.cutPower();
  await folder.open();
  expect(folder.disk.files("/data/queue").length).toBeGreaterThan(2);
  for (const maxBytes of [1, 50, 100_000]) expect((await folder.readAll(maxBytes)).map(textOf)).toEqual(numbered(700));
  const { messages, next } = await folder.wait(folder.queue.read(333, 336, 1000));
  expect([messages.map(textOf), next]).toEqual([numbered(3, 333), 336]);
});

test("all that arrives during one sync shares the next", async () => {
  const folder = await SimFolder.open();
  await folder.publish(["first"]);
  folder.disk.syncMs = 100;
  for (const payload of numbered(40)) {
    folder.queue.append(originOf("a"), rangeOf(payload), 1);
    await folder.timeline.pass(1);
  }
  await folder.publish([]);
  expect([folder.queue.end, folder.queue.stats().syncSeconds.count]).toEqual([41, 3]);
});

test("on a slow card, clients that wait for their acks come to share every sync", async () => {
  const folder = await SimFolder.open();
  await folder.publish(["first"]);
  folder.disk.syncMs = 30;
  let synced = 0;
  const send = (delay) =>
    folder.runtime.clock.after(delay, () => {
      folder.queue.append(originOf("a"), rangeOf("1"), 1);
      folder.queue.afterSync(() => ++synced < 495 && send(delay));
    });
  for (const delay of [1, 2, 3, 4, 5]) send(delay);
  await folder.timeline.pass(60_000);
  expect(synced / folder.queue.stats().syncSeconds.count).toBeGreaterThan(4.8);
});

test("asking for room again, while being told of room, is answered without a new message", async () => {
  const folder = await SimFolder.open();
  const { promise, resolve } = Promise.withResolvers();
  folder.queue.whenRoom(() => folder.queue.whenRoom(() => resolve("answered")));
  const late = new Promise((done) => folder.runtime.clock.after(1000, () => done("not answered")));
  expect(await folder.wait(Promise.race([promise, late]))).toBe("answered");
});

test("a publisher is paused while a sync is slow, and resumed after it", async () => {
  const folder = await SimFolder.open();
  let taken = 0;
  while (folder.queue.hasRoom()) taken = folder.queue.append(originOf("a"), rangeOf(Buffer.alloc(1000)), 0);
  expect(taken).toBeWithin(500, 550);
  expect(folder.queue.stats().blocked).toBeUndefined();
  await folder.wait(new Promise((resolve) => folder.queue.whenRoom(resolve)));
  expect(folder.queue.hasRoom()).toBe(true);
});

test("a group that has no more room does not wait to grow", async () => {
  const folder = await SimFolder.open();
  folder.disk.syncMs = 30;
  await folder.publish(numbered(5000));
  while (folder.queue.hasRoom()) folder.queue.append(originOf("a"), rangeOf(Buffer.alloc(1000)), 0);
  await folder.timeline.pass(1);
  const waitedFrom = folder.runtime.clock.monotonic();
  await folder.wait(new Promise((resolve) => folder.queue.whenRoom(resolve)));
  expect(folder.runtime.clock.monotonic() - waitedFrom).toBeLessThan(5);
});

test("a group that was filled during the previous sync does not wait either", async () => {
  const folder = await SimFolder.open();
  folder.disk.syncMs = 30;
  const fillGroup = () => {
    while (folder.queue.hasRoom()) folder.queue.append(originOf("a"), rangeOf(Buffer.alloc(100)), 0);
    return folder.wait(new Promise((resolve) => folder.queue.whenRoom(resolve)));
  };
  await folder.publish(["first"]);
  await fillGroup();
  const waitedFrom = folder.runtime.clock.monotonic();
  await fillGroup();
  // The sync takes about 30 ms, and a wait would add 25 ms.
  expect(folder.runtime.clock.monotonic() - waitedFrom).toBeLessThan(50);
});

test("a group does not wait for a publisher that is itself waiting for the commit", async () => {
  const folder = await SimFolder.open();
  await folder.publish(numbered(5000));
  folder.queue.append(originOf("a"), rangeOf("x"), 0);
  const waitedFrom = folder.runtime.clock.monotonic();
  await folder.wait(new Promise((resolve) => folder.queue.whenRoom(resolve)));
  expect(folder.runtime.clock.monotonic() - waitedFrom).toBeLessThan(10);
});

test("space comes back when messages are released, and numbers go on", async () => {
  const folder = await SimFolder.open(SMALL);
  for (let count = 0; count < 30; count++) await folder.publish([folder.noise(600)]);
  folder.queue.release(30, 30);
  await folder.timeline.pass(1000);
  expect(folder.queue.stats()).toMatchObject({ diskBytes: 36, backlogBytes: 0 });
  folder.machine.cutPower();
  await folder.open();
  expect([folder.queue.start, folder.queue.end]).toEqual([30, 30]);
});

test("messages that came one at a time are packed when their segment closes", async () => {
  const folder = await SimFolder.open({ gateway_queue_max_size: "1MiB" });
  const payloads = numbered(1000).map((text) => JSON.stringify({ device: "root.plant.line1.pump7", text }));
  for (const payload of payloads) await folder.publish([payload]);
  const [closed, next] = folder.disk.files("/data/queue");
  const messages = Number(/\d+/.exec(next)[0]);
  expect(folder.disk.entries.get(closed).cached.length / messages).toBeLessThan(10);
  expect((await folder.readAll()).map(textOf)).toEqual(payloads);
});

describe("while a large segment is being repacked", () => {
  async function repacking() {
    const folder = await SimFolder.open({ gateway_queue_max_size: "16MiB" });
    while (!folder.disk.files("/data/queue").some((path) => path.endsWith(".draft"))) {
      await folder.publish([`${folder.queue.end} `.padEnd(500, "x")]);
    }
    return folder;
  }

  test("it can be read, before the swap and after", async () => {
    const folder = await repacking();
    const during = await folder.readAll();
    expect(folder.queue.stats().diskBytes).toBeGreaterThan(2 ** 20);
    await folder.timeline.pass(5000);
    expect(folder.queue.stats().diskBytes).toBeLessThan(2 ** 16);
    expect([during.length, (await folder.readAll()).map(textOf)]).toEqual([folder.queue.end, during.map(textOf)]);
  });

  test("it can be deleted, and does not come back", async () => {
    const folder = await repacking();
    folder.queue.release(folder.queue.end, folder.queue.end);
    await folder.timeline.pass(5000);
    const [only, ...others] = folder.disk.files("/data/queue");
    expect([folder.disk.entries.get(only).cached.length, others]).toEqual([folder.queue.stats().diskBytes, []]);
  });
});

test("the age of a batch in flight is found without reading its segment from the start", async () => {
  const folder = await SimFolder.open();
  for (let count = 0; count < 1000; count++) await folder.publish([folder.noise(100)]);
  await folder.wait(folder.queue.read(0, 990, 2 ** 20));
  const [{ receivedAt }] = (await folder.wait(folder.queue.read(990, 1000, 2 ** 20))).messages;
  const checksums = spyOn(folder.runtime.codec, "crc32");
  expect(await folder.wait(folder.queue.arrivalOf(990))).toBe(receivedAt);
  expect(checksums.mock.calls.length).toBeLessThan(5);
  checksums.mockRestore();
});

test("idle, it writes nothing, and a message costs the same behind any backlog", async () => {
  const folder = await SimFolder.open();
  const costOf = async (action) => {
    const before = folder.disk.bytesWritten;
    await action();
    await folder.timeline.pass(3_600_000);
    return folder.disk.bytesWritten - before;
  };
  await costOf(() => folder.publish(["first"]));
  const alone = await costOf(() => folder.publish(["x"]));
  await costOf(() => folder.publish(numbered(20_000)));
  expect(await costOf(() => folder.publish(["x"]))).toBe(alone);
  expect(await costOf(() => {})).toBe(0);
});

describe("a full queue", () => {
  test("refuses within its size, and takes messages again once some are confirmed", async () => {
    const folder = await SimFolder.open(SMALL);
    await fill(folder);
    expect(folder.queue.hasRoom()).toBe(false);
    expect(folder.queue.stats().blocked).toContain("the queue is full");
    expect(folder.queue.stats().diskBytes).toBeWithin(48 * 1024, 64 * 1024);
    folder.queue.release(0, folder.queue.end);
    await folder.wait(new Promise((resolve) => folder.queue.whenRoom(resolve)));
  });

  test("keeps a small confirmed tail, which a crashed IoTDB may need", async () => {
    const folder = await SimFolder.open(SMALL);
    folder.queue.release(0, 15);
    await fill(folder);
    expect([folder.queue.start, folder.queue.hasRoom()]).toEqual([0, false]);
  });

  test("under drop_oldest keeps the newest, and counts the rest", async () => {
    const folder = await SimFolder.open({ ...SMALL, gateway_queue_full: "drop_oldest" });
    await fill(folder);
    await folder.timeline.pass(1000);
    const { start, end } = folder.queue;
    expect(folder.queue.stats().diskBytes).toBeLessThan(64 * 1024);
    expect(folder.storage.progress.accounting(end)).toMatchObject({
      received: 500,
      dropped: start,
      queued: end - start,
    });
    expect((await folder.readAll()).length).toBe(end - start);
  });
});

test.each([
  ["is full", "capacity", 0],
  ["is nearly full", "capacity", 100_000],
  ["fails", "errorRate", 1],
])("while the disk %s nothing is acknowledged, and afterwards all is", async (state, field, value) => {
  const folder = await SimFolder.open();
  await folder.publish(["before"]);
  const normal = folder.disk[field];
  folder.disk[field] = value;
  await folder.timeline.pass(10_000);
  let acknowledged = false;
  folder.queue.append(originOf("a"), rangeOf("during"), 1);
  folder.queue.afterSync(() => {
    acknowledged = true;
  });
  await folder.timeline.pass(60_000);
  expect([acknowledged, folder.queue.hasRoom()]).toEqual([false, false]);
  expect(folder.queue.stats().blocked).toContain(state.replace("nearly ", ""));

  folder.disk[field] = normal;
  await folder.timeline.pass(2000);
  expect([acknowledged, folder.queue.hasRoom()]).toEqual([true, true]);
  folder.machine.cutPower();
  expect((await (await folder.open()).readAll()).map(textOf)).toEqual(["before", "during"]);
});
