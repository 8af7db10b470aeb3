import { expect, test } from "bun:test";
import { ForwardMonitor } from "../../../src/core/forward/monitor.ts";
import { SnapshotReporter } from "../../../src/core/gateway/snapshot.ts";
import { SimFolder } from "../../support/sim/folder.ts";

/** A folder with this many messages, each in a block of its own. */
async function backlogOf(count, settings) {
  const folder = await SimFolder.open(settings);
  for (let sent = 0; sent < count; sent++) await folder.publish([folder.noise(600)]);
  const reporter = new SnapshotReporter(folder, folder.storage, new ForwardMonitor(folder, "stopped"));
  return { folder, ...folder.storage, bytes: async () => (await folder.wait(reporter.snapshot())).queue.backlogBytes };
}

test("the backlog's bytes follow each confirmation, and a checkpoint does not change them", async () => {
  const { folder, queue, progress, checkpoints, bytes } = await backlogOf(100);
  const { diskBytes } = queue.stats();
  expect(await bytes()).toBe(diskBytes);
  for (const confirmed of [40, 98, 100]) {
    progress.pass([0, confirmed]);
    const expected = (diskBytes * (100 - confirmed)) / 100;
    expect(await bytes()).toBeWithin(expected - 1, expected + 2);
    await folder.wait(checkpoints.now());
    expect(await bytes()).toBeWithin(expected - 1, expected + 2);
  }
});

test("an empty backlog has no bytes, even before a checkpoint", async () => {
  const { progress, bytes } = await backlogOf(3);
  progress.pass([0, 3]);
  expect(await bytes()).toBe(0);
});

test("dropped messages are not taken off the backlog's bytes twice", async () => {
  const { queue, bytes } = await backlogOf(200, { gateway_queue_max_size: "64KiB", gateway_queue_full: "drop_oldest" });
  expect(queue.start).toBeGreaterThan(0);
  expect(await bytes()).toBe(queue.stats().diskBytes);
});
