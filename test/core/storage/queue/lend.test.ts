import { expect, test } from "bun:test";
import { SimFolder, textOf } from "../../../support/sim/folder.ts";

const HOUR = 3_600_000;
const copyOf = (message) => ({ ...message, payload: textOf(message) });

/** Copies of the messages that the queue lends, up to `limit` of them. */
async function borrow(folder, from, limit = Number.POSITIVE_INFINITY) {
  const taken = [];
  const take = (message) => taken.length < limit && taken.push(copyOf(message)) > 0;
  await folder.wait(folder.queue.lend(from, folder.queue.end, take));
  return taken;
}

test("lending and reading in any turns give each message once, while new blocks overwrite the old", async () => {
  const folder = await SimFolder.open({ gateway_low_memory: true });
  const { queue, random } = folder;
  const below = (limit) => random.bytes(1)[0] % limit;
  const seen = [];
  let lent = 0;
  for (let turn = 0; turn < 300; turn++) {
    const payloads = Array.from({ length: 1 + below(8) }, () => folder.noise(100 * below(200)));
    await folder.publish(payloads, `t${below(3)}`);
    const borrowed = await borrow(folder, seen.length, below(12));
    lent += borrowed.length;
    seen.push(...borrowed);
    if (below(3) > 0) continue;
    const { messages } = await folder.wait(queue.read(seen.length, queue.end, 1 + 200 * below(200)));
    seen.push(...messages.map(copyOf));
  }
  await folder.close();
  const onDisk = await (await folder.open()).readAll();
  expect(seen).toEqual(onDisk.slice(0, seen.length).map(copyOf));
  expect([lent > 500, seen.length - lent > 50]).toEqual([true, true]);
});

test("the rest of a block stays as it was, when the memory that it was lent from is used again", async () => {
  const folder = await SimFolder.open();
  await borrow(folder, 0);
  await folder.publish(["1", "2", "3"]);
  const first = await borrow(folder, 0, 1);
  await folder.publish(["4", "5", "6"]);
  expect([...first, ...(await borrow(folder, 1))].map(({ payload }) => payload).join("")).toBe("123456");
});

test("a message that is only on disk is not lent", async () => {
  const folder = await SimFolder.open();
  await folder.publish(["1"]);
  await folder.close();
  expect(await borrow(await folder.open(), 0)).toEqual([]);
});

test("when the clock is set, a lent message keeps its time, and a later one is lent with the corrected time", async () => {
  const folder = await SimFolder.open();
  await borrow(folder, 0);
  await folder.publish(["sent", "unsent"]);
  const [sent] = await borrow(folder, 0, 1);
  folder.machine.clockError = 5 * HOUR;
  const [unsent] = await borrow(folder, 1);
  expect(Math.round((unsent.receivedAt - sent.receivedAt) / HOUR)).toBe(5);
  expect((await folder.readAll()).map(copyOf)).toEqual([sent, unsent]);
});

test("a backlog is lent in small parts, but faster than new messages arrive", async () => {
  const folder = await SimFolder.open();
  await folder.publish(Array(3000).fill("1"));
  await folder.close();
  await folder.open();
  await folder.wait(folder.queue.read(0, 1, 1));
  expect(await borrow(folder, 1)).toHaveLength(200);
  await folder.publish(Array(500).fill("2"));
  expect(await borrow(folder, 201)).toHaveLength(1200);
});
