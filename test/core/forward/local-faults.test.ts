import { expect, spyOn, test } from "bun:test";
import { SwitchableMapper } from "../../../src/core/mapping/switchable-mapper.ts";
import { UpcomingBlocks } from "../../../src/core/storage/queue/upcoming-blocks.ts";
import { assessHealth } from "../../../src/status/health.ts";
import { DATA_DIR } from "../../sim/site.ts";
import { systemError } from "../../support/sim/disk.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const EIO = systemError("EIO", "input/output error");
const counting = (from, to) => Array.from({ length: to - from + 1 }, (_, n) => from + n);

const readOnlyFromDisk = () => spyOn(UpcomingBlocks.prototype, "addWritten").mockImplementation(() => {});

test("an unreadable segment is reported as the disk, is passed by more than the queue holds, and is sent later", async () => {
  using _ = readOnlyFromDisk();
  const plant = await SimPlant.start({ gateway_queue_max_size: "64KiB" });
  const { disk } = plant.machine;
  plant.iotdb.readOnly = true;
  await plant.publishEachSecond(6, ["d"], { paddingBytes: 5000 });
  const path = disk.files(`${DATA_DIR}/queue`)[2];
  disk.unreadable.set(path, EIO);
  plant.iotdb.readOnly = false;
  await plant.publishEachSecond(40, ["d"], { paddingBytes: 5000 });
  plant.kill();
  await plant.pass(20_000);

  const during = await plant.snapshot();
  expect(plant.valuesOf("d")).toEqual([1, 2, ...counting(4, 46)]);
  expect([during.forward.link.state, during.messages.queued]).toEqual(["up", 1]);
  expect(assessHealth(during)).toMatchObject({
    answer: "Partly, the gateway's disk fails.",
    details: [expect.stringContaining(`${path} cannot be read`), expect.stringContaining("1 message")],
  });

  disk.unreadable.clear();
  await plant.pass(31_000);
  const after = await plant.snapshot();
  expect(plant.valuesOf("d")).toEqual(counting(1, 46));
  expect([after.forward.fault, after.messages.forwarded, after.queue.damagedBlocks]).toEqual([undefined, 46, 0]);
});

test("new messages do not join a last segment that cannot be read", async () => {
  using _ = readOnlyFromDisk();
  const plant = await SimPlant.start();
  const { disk } = plant.machine;
  await plant.publishEachSecond(1, ["d"]);
  disk.unreadable.set(disk.files(`${DATA_DIR}/queue`)[0], EIO);
  await plant.publishEachSecond(5, ["d"]);
  expect(plant.valuesOf("d")).toEqual([1, 3, 4, 5, 6]);
});

test("while forwarding keeps up, new messages are not read from the disk", async () => {
  const plant = await SimPlant.start();
  const { disk } = plant.machine;
  await plant.publishEachSecond(1, ["d"]);
  disk.unreadable.set(disk.files(`${DATA_DIR}/queue`)[0], EIO);
  await plant.publishEachSecond(5, ["d"]);
  expect(plant.valuesOf("d")).toEqual(counting(1, 6));
});

test("an internal error is logged with its stack, and keeps back only the message that causes it", async () => {
  const plant = await SimPlant.start();
  const { map } = SwitchableMapper.prototype;
  const bug = spyOn(SwitchableMapper.prototype, "map").mockImplementation(function brokenMap(messages, ...rest) {
    if (messages.some(({ seq }) => seq === 41)) throw new TypeError("a bug");
    return map.call(this, messages, ...rest);
  });
  try {
    plant.iotdb.readOnly = true;
    for (let count = 0; count < 100; count++) plant.publish(["d"]);
    await plant.pass(5000);
    plant.iotdb.readOnly = false;
    await plant.pass(120_000);
    const during = await plant.snapshot();
    expect(plant.valuesOf("d")).toEqual(counting(1, 100).filter((value) => value !== 42));
    expect(assessHealth(during).answer).toBe("Partly, the gateway has an internal error.");
    expect(plant.logText).toMatch(/internal error: a bug.*\nTypeError: a bug\n\s+at brokenMap/);
  } finally {
    bug.mockRestore();
  }
  await plant.pass(31_000);
  expect(plant.valuesOf("d")).toHaveLength(100);
});

test("an unreadable file of the tail delays neither its other files nor new messages", async () => {
  const plant = await SimPlant.start({ gateway_queue_max_size: "64KiB" });
  const { disk } = plant.machine;
  await plant.publishEachSecond(300, ["d"]);
  const files = disk.files(`${DATA_DIR}/tail`);
  disk.unreadable.set(files[0], EIO);
  plant.iotdb.crash();
  await plant.publishEachSecond(30, ["d"]);
  const firstReadable = Number(files[1].match(/\d{16}/)) + 1;
  expect(plant.valuesOf("d")).toEqual(counting(firstReadable, 330));
  expect((await plant.snapshot()).forward.fault.kind).toBe("disk");

  disk.unreadable.clear();
  await plant.pass(31_000);
  expect(plant.valuesOf("d")).toEqual(counting(1, 330));
});
