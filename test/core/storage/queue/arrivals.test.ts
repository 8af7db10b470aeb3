import { expect, test } from "bun:test";
import { TopicTimes } from "../../../../src/core/storage/queue/topic-times.ts";
import { SimFolder } from "../../../support/sim/folder.ts";
import { EPOCH } from "../../../support/sim/machine.ts";

const HOUR = 3_600_000;
const timesIn = async (folder) => (await folder.readAll()).map((message) => message.receivedAt);
const isRising = (times) => times.every((time, index) => index === 0 || time > times[index - 1]);

/** Publishes, and returns the true time. */
async function publishNow(folder) {
  const time = EPOCH + folder.timeline.now;
  await folder.publish(["x"]);
  await folder.timeline.pass(60_000);
  return time;
}

/** One message, then five hours without power, then a boot with the clock an hour before that message. */
async function bootInThePast() {
  const folder = await SimFolder.open();
  const first = await publishNow(folder);
  folder.machine.cutPower();
  await folder.timeline.pass(5 * HOUR);
  folder.machine.clockError = -6 * HOUR;
  await folder.open();
  return { folder, first };
}

function expectNear(times, wanted) {
  expect(times.map((time, index) => Math.round(Math.abs(time - wanted[index]) / 10))).toEqual(wanted.map(() => 0));
}

test("a burst on one topic gets distinct times up to 10 s ahead, and the rest are marked", async () => {
  const folder = await SimFolder.open();
  await folder.publish(Array(10_050).fill("x"));
  await folder.publish(["x"], "other");
  const messages = await folder.readAll();
  const other = messages.pop();
  expect(isRising(messages.filter((message) => !message.sharesTime).map(({ receivedAt }) => receivedAt))).toBe(true);
  expect(messages.filter((message) => message.sharesTime).length).toBe(49);
  expect(other.receivedAt - messages[0].receivedAt).toBeLessThan(100);
});

test("times go on rising after a burst and a restart, and come back to the clock", async () => {
  const folder = await SimFolder.open();
  await folder.publish(Array(5000).fill("x"));
  folder.machine.kill();
  await folder.open();
  await publishNow(folder);
  const last = await publishNow(folder);
  const times = await timesIn(folder);
  expect(isRising(times)).toBe(true);
  expectNear(times.slice(-1), [last]);
});

test("when the clock is set after a boot in the past, unsent messages get their true times, for good", async () => {
  const { folder, first } = await bootInThePast();
  const wanted = [first, await publishNow(folder), await publishNow(folder)];
  folder.machine.clockError = 0;
  wanted.push(await publishNow(folder));
  const times = await timesIn(folder);
  expectNear(times, wanted);
  expect(folder.queue.stats().clockCorrections).toBe(1);
  folder.machine.cutPower();
  expect(await timesIn(await folder.open())).toEqual(times);
});

test.each(["close", "kill"])(
  "unsent messages also get their true times if the clock is set between a %s and the next start",
  async (how) => {
    const { folder, first } = await bootInThePast();
    const wanted = [first, await publishNow(folder)];
    await (how === "close" ? folder.close() : folder.machine.kill());
    folder.machine.clockError = 0;
    expectNear(await timesIn(await folder.open()), wanted);
  },
);

test.each(["running", "killed"])("what a %s gateway has sent keeps its time, after older points", async (state) => {
  const { folder } = await bootInThePast();
  await publishNow(folder);
  const sent = await timesIn(folder);
  expect(isRising(sent)).toBe(true);
  if (state === "killed") folder.machine.kill();
  folder.machine.clockError = 0;
  if (state === "killed") await folder.open();
  expect(await timesIn(folder)).toEqual(sent);
});

test("arrival times do not go back with the clock, and later agree with it again", async () => {
  const folder = await SimFolder.open();
  await publishNow(folder);
  folder.machine.clockError = -HOUR;
  await publishNow(folder);
  await folder.timeline.pass(2 * HOUR);
  const last = (await publishNow(folder)) - HOUR;
  const times = await timesIn(folder);
  expect(isRising(times)).toBe(true);
  expectNear(times.slice(-1), [last]);
});

test("a clock that was years ahead is believed once it is set right", async () => {
  const folder = new SimFolder();
  folder.machine.clockError = 50_000 * HOUR;
  await publishNow(await folder.open());
  folder.machine.clockError = 0;
  const wanted = [await publishNow(folder)];
  folder.machine.cutPower();
  wanted.push(await publishNow(await folder.open()));
  expectNear((await timesIn(folder)).slice(1), wanted);
});

test("a message is saved with the gap before it on its topic, which is never overstated after a restart", async () => {
  const folder = await SimFolder.open();
  await folder.publish(["first", "at once"]);
  await folder.timeline.pass(1000);
  await folder.publish(["other topic"], "other");
  await folder.publish(["a second later"]);
  folder.machine.kill();
  await folder.timeline.pass(300);
  await folder.open();
  await folder.publish(["after a restart"]);
  const [first, atOnce, other, later, restarted] = await folder.readAll();
  expect([first.gapBefore, atOnce.gapBefore, other.gapBefore]).toEqual([2 ** 17, 1, 2 ** 17]);
  for (const [before, message] of [
    [atOnce, later],
    [later, restarted],
  ]) {
    const gap = message.receivedAt - before.receivedAt;
    expect(message.gapBefore).toBeWithin(0.93 * gap, gap + 1);
  }
});

test("a topic that had to be forgotten gets a shorter gap, never a longer one", () => {
  const times = new TopicTimes(0);
  const last = new Map();
  for (let index = 0; index < 200_000; index++) {
    const topic = `t${(index * 7919) % 60_001}`;
    const time = times.next(topic, EPOCH + (index >> 3));
    if (times.gap < 1 || times.gap > time - (last.get(topic) ?? 0))
      throw new Error(`a gap of ${times.gap} at ${index}`);
    last.set(topic, time);
  }
  times.next("new", EPOCH + 25_000);
  expect(times.gap).toBeWithin(1000, 2 ** 17);
});
