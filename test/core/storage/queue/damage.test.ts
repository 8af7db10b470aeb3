import { expect, test } from "bun:test";
import { encodeBlock } from "../../../../src/core/storage/blocks/block.ts";
import { RecordWriter } from "../../../../src/core/storage/blocks/records.ts";
import { FolderInUseError } from "../../../../src/core/storage/data-folder.ts";
import { rangeOf } from "../../../support/bytes.ts";
import { systemError } from "../../../support/sim/disk.ts";
import { originOf, SimFolder, textOf } from "../../../support/sim/folder.ts";

/** Five segments of four blocks, each of one message that is too large for the segment to be repacked. */
async function closedFolder(seed) {
  const folder = await SimFolder.open({ gateway_queue_max_size: "640KiB" }, seed);
  const payloads = Array.from({ length: 19 }, () => Buffer.from(folder.random.bytes(11_000)));
  for (const payload of payloads) await folder.publish([payload]);
  await folder.close();
  return { folder, payloads, files: folder.disk.files("/data/queue") };
}

const HARMS = {
  "a flipped byte": [1, (bytes, at) => bytes.with(at, bytes[at] ^ 0x10)],
  "a truncated file": [4, (bytes, at) => bytes.slice(0, at)],
  "a zeroed file": [4, (bytes) => new Uint8Array(bytes.length)],
  "an empty file": [4, () => new Uint8Array()],
  "a missing file": [4, () => undefined],
};

test.each(Object.entries(HARMS))("%s costs only the blocks that it hits, and is reported", async (_, [most, harm]) => {
  for (let seed = 0; seed < 10; seed++) {
    const { folder, payloads, files } = await closedFolder(seed);
    const path = files[seed % files.length];
    const { cached } = folder.disk.entries.get(path);
    folder.disk.put(path, harm(cached, folder.random.integer(40, cached.length - 1)));

    await folder.open();
    await folder.publish(["after"]);
    const messages = await folder.readAll();
    expect(textOf(messages.pop())).toBe("after");
    expect(folder.queue.end).toBe(payloads.length + 1);
    expect(payloads.length - messages.length).toBeWithin(1, most + 1);
    for (const { seq, payload } of messages) expect(payloads[seq].equals(payload.view())).toBe(true);
    expect(folder.log.lines.join("\n")).toMatch(/damaged|missing|gone/);
  }
});

test("damaged bytes are set aside, and counted once", async () => {
  const { folder, files } = await closedFolder();
  const { cached } = folder.disk.entries.get(files[1]);
  folder.disk.put(files[1], cached.with(5000, ~cached[5000]));
  await folder.open();
  await folder.readAll();
  await folder.readAll();
  expect(folder.queue.stats().damagedBlocks).toBe(1);
  const [copy, ...others] = folder.disk.files("/data/damaged");
  expect([folder.disk.entries.get(copy).cached.length > 11_000, others]).toEqual([true, []]);
});

test("a block inside a payload is not taken for a real one", async () => {
  const folder = await SimFolder.open();
  const forged = new RecordWriter();
  forged.add({ origin: originOf("a"), payload: rangeOf("forged"), qos: 1, receivedAt: 1, sharesTime: false });
  await folder.publish([encodeBlock({ first: 0, count: 1, latest: 1 }, forged.take(), 0, folder.runtime.codec)]);
  await folder.publish(["real"]);
  await folder.close();
  const [path] = folder.disk.files("/data/queue");
  folder.disk.put(path, folder.disk.entries.get(path).cached.with(37, 0));
  expect((await (await folder.open()).readAll()).map(textOf)).toEqual(["real"]);
});

test("a folder of a newer format is refused untouched", async () => {
  const { folder } = await closedFolder();
  folder.disk.put("/data/format", Buffer.from("mqtt-iotdb data folder, format 3\n"));
  const { bytesWritten } = folder.disk;
  await expect(folder.open()).rejects.toThrow("/data has format 3");
  expect(folder.disk.bytesWritten).toBe(bytesWritten);
});

test("a folder in use is refused, but not after the process that locked it has died", async () => {
  const folder = await SimFolder.open();
  const holder = folder.machine.process;
  await expect(folder.open()).rejects.toThrow(FolderInUseError);
  holder.end();
  expect((await folder.open()).queue.end).toBe(0);
});

test.each([
  ["is empty", (disk) => disk.put("/data/format", Buffer.alloc(0))],
  ["holds other bytes", (disk) => disk.put("/data/format", Buffer.alloc(33, 0xff))],
  [
    "cannot be read",
    (disk) =>
      Object.defineProperty(disk.entries.get("/data/format"), "cached", {
        get: () => Object.assign([], { slice: () => unreadable() }),
      }),
  ],
])("a format file that %s is written again, and the queue opens whole", async (_, harm) => {
  const folder = await SimFolder.open();
  await folder.publish(["kept"]);
  await folder.close();
  harm(folder.disk);
  expect((await (await folder.open()).readAll()).map(textOf)).toEqual(["kept"]);
  expect(Buffer.from(folder.disk.entries.get("/data/format").cached).toString()).toContain("format 2");
  expect(JSON.stringify(folder.log.lines)).toContain("format was damaged");
});

function unreadable() {
  throw systemError("EIO", "/data/format");
}
