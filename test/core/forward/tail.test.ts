import { expect, test } from "bun:test";
import { SimFolder } from "../../support/sim/folder.ts";

const SHAPE = { model: "tree", device: "root.a.d", aligned: false, names: ["n"], types: [undefined], verbatim: false };

/** Adds one confirmed row, whose time and value are `n`, and which took 100 bytes to send. */
function confirm(tail, n, readBackPoints = [], value = n) {
  const column = { name: "n", type: typeof value === "string" ? "TEXT" : "DOUBLE", category: "FIELD", cells: [value] };
  tail.add(
    {
      tablets: [{ shape: SHAPE, times: [n], rows: [], columns: [column], bytes: 100 }],
      uncompressedBytes: 100,
      readBackPoints,
    },
    1,
    "ms",
  );
}

async function openTail(settings) {
  const folder = await SimFolder.open(settings);
  return {
    folder,
    tail: folder.storage.progress.tail,
    checkpoint: () => folder.wait(folder.storage.checkpoints.now()),
  };
}

async function timesIn(folder) {
  const { tail } = folder.storage.progress;
  const { rows } = await folder.wait(tail.read([tail.log.start, tail.log.end], 2 ** 30, "ms"));
  return rows.map(({ time }) => time);
}

const counting = (from, to) => Array.from({ length: to - from }, (_, n) => from + n);

test("covers at least its size in uncompressed bytes, and little more", async () => {
  const { folder, tail } = await openTail({ gateway_resend_size: 16_000 });
  for (let n = 0; n < 1000; n++) confirm(tail, n);
  expect(await timesIn(folder)).toEqual(counting(840, 1000));
  confirm(tail, 1000);
  expect(await timesIn(folder)).toEqual(counting(840, 1001));
});

test("rows that wait for a resend are not aged out", async () => {
  const { folder, tail } = await openTail({ gateway_resend_size: 1600 });
  for (let n = 0; n < 16; n++) confirm(tail, n);
  tail.startResend();
  for (let n = 16; n < 100; n++) confirm(tail, n);
  expect([tail.messagesToResend, await timesIn(folder)]).toEqual([16, counting(0, 100)]);
});

test("a size of 0 keeps nothing", async () => {
  const { folder, tail, checkpoint } = await openTail({ gateway_resend_size: 0 });
  confirm(tail, 1, [{ target: "root.a.d", point: "1" }]);
  await checkpoint();
  expect([await timesIn(folder), tail.readBackPoints, folder.disk.files("/data/tail")]).toEqual([[], [], []]);
});

test("keeps the newest read-back point of each recent device, and its rows, through a power cut", async () => {
  const { folder, tail, checkpoint } = await openTail();
  confirm(
    tail,
    0,
    ["a", "b"].map((target) => ({ target, point: "1" })),
  );
  confirm(tail, 1, [{ target: "a", point: "2" }]);
  await checkpoint();
  folder.machine.cutPower();
  const loaded = (await folder.open()).storage.progress.tail;
  expect(loaded.readBackPoints).toEqual([
    { target: "b", point: "1" },
    { target: "a", point: "2" },
  ]);
  loaded.startResend();
  expect([loaded.resend.ranges, await timesIn(folder)]).toEqual([[[0, 2]], [0, 1]]);
});

test("a few rows cost no file, and rows after the last checkpoint are gone after a restart", async () => {
  const { folder, tail, checkpoint } = await openTail({ gateway_queue_max_size: "64KiB" });
  for (let n = 0; n < 5; n++) confirm(tail, n);
  await checkpoint();
  expect(folder.disk.files("/data/tail")).toEqual([]);
  for (let n = 5; n < 100; n++) confirm(tail, n, [], folder.noise(50));
  await checkpoint();
  for (let n = 100; n < 400; n++) confirm(tail, -1);
  await folder.timeline.pass(400);
  folder.machine.kill();
  await folder.open();
  for (let n = 100; n < 200; n++) confirm(folder.storage.progress.tail, n);
  await folder.close();
  expect(await timesIn(await folder.open())).toEqual(counting(0, 200));
});

test("takes at most a quarter of the queue's size, and counts towards it", async () => {
  const { folder, tail, checkpoint } = await openTail({ gateway_queue_max_size: "64KiB" });
  for (let n = 0; n < 200; n++) confirm(tail, n, [], folder.noise(500));
  await checkpoint();
  await checkpoint();
  const sizes = folder.disk.files("/data/tail").map((path) => folder.disk.entries.get(path).cached.length);
  expect(sizes.reduce((a, b) => a + b)).toBeWithin(8 * 1024, 16 * 1024);
  expect(folder.queue.stats().diskBytes).toBeWithin(8 * 1024, 16 * 1024);
  expect((await timesIn(folder)).at(-1)).toBe(199);
});

test("a session number that has not risen shows a restart, on the same server only", async () => {
  const { tail } = await openTail();
  tail.session = { url: "a:6667", sessionId: 7 };
  expect(tail.showsRestart({ url: "a:6667", sessionId: 7 })).toBe(true);
  expect(tail.showsRestart({ url: "a:6667", sessionId: 8 })).toBe(false);
  expect(tail.showsRestart({ url: "b:6667", sessionId: 1 })).toBe(false);
});

test("a disk that is slower than IoTDB costs no rows", async () => {
  const { folder, tail } = await openTail();
  for (let n = 0; n < 6; n++) {
    confirm(tail, n, [], "x".repeat(600_000));
    await folder.wait(folder.storage.checkpoints.afterWork());
  }
  expect(await timesIn(folder)).toEqual(counting(0, 6));
});

test("the row that shows whether IoTDB works is never one that a later write has replaced", async () => {
  const { tail } = await openTail();
  const tabletOf = (device, value, bytes) => ({
    shape: { ...SHAPE, device },
    times: [1],
    rows: [],
    columns: [{ name: "n", type: "TEXT", category: "FIELD", cells: [value] }],
    bytes,
  });
  const large = (device) => tabletOf(device, "x".repeat(5000), 5000);
  tail.lastRows.note([tabletOf("root.a.d", "old", 20)], "ms");
  tail.lastRows.note([tabletOf("root.a.d", "new", 20), large("root.a.e"), large("root.a.f")], "ms");
  expect(tail.lastRows.pick(new Map(), "ms")).toEqual([]);
});
