/** Each test takes one safeguard out of the gateway, and shows that the simulation notices. */
import { expect, spyOn, test } from "bun:test";
import * as batches from "../../src/core/forward/map-range.ts";
import { ForwardMonitor } from "../../src/core/forward/monitor.ts";
import { PostponedMessages } from "../../src/core/forward/postponed/messages.ts";
import { Progress } from "../../src/core/forward/progress.ts";
import { Sender } from "../../src/core/forward/sender.ts";
import { LastRows } from "../../src/core/forward/tail/last-rows.ts";
import { Tail } from "../../src/core/forward/tail/tail.ts";
import { OutageError } from "../../src/core/iotdb/contract.ts";
import { BrokerConnection } from "../../src/core/sources/connection.ts";
import { SourceSession } from "../../src/core/sources/session.ts";
import { RecordCursor } from "../../src/core/storage/blocks/records.ts";
import * as dataFolder from "../../src/core/storage/data-folder.ts";
import { Committer } from "../../src/core/storage/queue/committer.ts";
import { SegmentReader } from "../../src/core/storage/queue/reader.ts";
import { SpaceManager } from "../../src/core/storage/queue/space-manager.ts";
import * as usage from "../../src/core/storage/rejects/usage.ts";
import { OperatorError } from "../../src/core/util/errors.ts";
import { seedsOf } from "./plan.ts";
import { simulate } from "./simulate.ts";

const MAX_SEEDS = 1000;

/** Replaces a function. The replacement gets the real one, already bound to its arguments, and then the arguments. */
function patch(object, name, replacement) {
  const real = object[name];
  return spyOn(object, name).mockImplementation(function (...args) {
    return replacement.call(this, (...other) => real.apply(this, other.length > 0 ? other : args), ...args);
  });
}

function patchGetter(object, name, get) {
  const real = Object.getOwnPropertyDescriptor(object, name);
  Object.defineProperty(object, name, { ...real, get });
  return { [Symbol.dispose]: () => Object.defineProperty(object, name, real) };
}

async function expectVerdict(theme, kind) {
  for (const seed of seedsOf(theme, MAX_SEEDS)) {
    const verdict = (await simulate(seed)).verdicts.find((text) => text.startsWith(`${kind}:`));
    if (verdict) return expect(verdict).toBeString();
  }
  throw new Error(`No seed of the theme "${theme}" gave the verdict "${kind}"`);
}

test("an ack before the sync", async () => {
  using _ = patch(Committer.prototype, "afterSync", (_real, run) => queueMicrotask(run));
  await expectVerdict("faults", "lost");
});

test("a source that acknowledges before the sync", async () => {
  using _ = patch(BrokerConnection.prototype, "start", (real, listener, keepAliveMs) =>
    real({ ...listener, queue: { ...listener.queue, afterSync: queueMicrotask } }, keepAliveMs),
  );
  await expectVerdict("faults", "lost");
});

test("a source that takes a QoS 2 retry for a new message", async () => {
  using _ = patch(SourceSession.prototype, "hasReceipt", () => false);
  await expectVerdict("faults", "doubled");
});

test("a tail that is never sent again", async () => {
  using _ = patch(Tail.prototype, "startResend", () => {});
  await expectVerdict("new rules", "lost");
});

test("a replay that gives rows other times than they first had", async () => {
  using _ = patch(RecordCursor.prototype, "next", (real) => ({ ...real(), gapBefore: undefined }));
  await expectVerdict("operator", "overwritten");
});

/** Makes a resend read the queue again, and map it by the rules of the moment. */
function resendFromTheQueue() {
  const patches = new DisposableStack();
  let progress = {};
  patches.use(patch(Progress, "open", async (real) => (progress = await real())));
  patches.use(patch(Tail.prototype, "startResend", () => progress.passed.remove([0, Infinity])));
  return patches;
}

test("a resend under changed routes or rights", async () => {
  using _ = resendFromTheQueue();
  await expectVerdict("new rules", "rewritten");
});

test("dropped rejects that a resend brings back", async () => {
  using _ = resendFromTheQueue();
  await expectVerdict("operator", "returned");
});

test("dropped rejects that return after a crash", async () => {
  using _ = patch(Progress.prototype, "noteRemoval", async () => {});
  await expectVerdict("operator", "returned");
});

test("a none route that swallows the backlog", async () => {
  using _ = patch(batches, "mapRange", async (real) => {
    const batch = await real();
    return { ...batch, problems: batch.problems.filter(({ cause }) => cause !== "route") };
  });
  await expectVerdict("new rules", "lost");
});

test("a flood that evicts the rejects of other topics", async () => {
  using _ = patch(usage, "chooseEvictions", () => ({ includes: () => true, areIn: () => true }));
  await expectVerdict("flood of rejects", "lost");
});

/** The queue then deletes nothing after its oldest unsent message. */
const deleteInOrderOnly = () => patch(SpaceManager.prototype, "release", (real, ...args) => real(...args.slice(0, 2)));

test("a stuck message that stays in the queue", async () => {
  using _full = patchGetter(PostponedMessages.prototype, "isFull", () => true);
  using _order = deleteInOrderOnly();
  await expectVerdict("stuck device", "starved");
});

test("stuck messages that never become rejects", async () => {
  using _ = patchGetter(ForwardMonitor.prototype, "storedRows", () => 0);
  await expectVerdict("stuck device", "unresolved");
});

test("an outage that makes rejects", async () => {
  let rows = 0;
  using _others = patchGetter(ForwardMonitor.prototype, "storedRows", () => rows++);
  using _check = patch(LastRows.prototype, "pick", () => []);
  await expectVerdict("overload", "rejected");
});

test("a stuck device that holds up the other devices of its publisher", async () => {
  const stuckClients = new Set();
  using _ = patch(Sender.prototype, "write", async (real, rows, full) => {
    const { free = [], held = [] } = Object.groupBy(rows, ({ message }) =>
      stuckClients.has(message.origin.clientId) ? "held" : "free",
    );
    const result = await real(free, full);
    for (const { message, shape } of free)
      if (result.postponed.has(shape.device)) stuckClients.add(message.origin.clientId);
    const waiting = held.map(({ shape }) => [shape.device, "its publisher waits"]);
    return { ...result, postponed: new Map([...result.postponed, ...waiting]) };
  });
  await expectVerdict("stuck device", "starved");
});

test("an unreadable segment that is taken for an outage of IoTDB", async () => {
  using _ = patch(batches, "mapRange", (real) =>
    real().catch((error) => Promise.reject(new OutageError("server", error.message))),
  );
  await expectVerdict("bad segment", "starved");
});

test("an unreadable segment that keeps all later ones on disk", async () => {
  using _ = deleteInOrderOnly();
  await expectVerdict("bad segment", "starved");
});

test("an unreadable segment that is never tried again", async () => {
  using _ = patch(SegmentReader.prototype, "read", (real) =>
    real().catch(({ end = 0 }) => ({ messages: [], next: end })),
  );
  await expectVerdict("bad segment", "lost");
});

test("a damaged format file that stops the start", async () => {
  using _ = patch(dataFolder, "openDataFolder", async (real, { runtime, settings }) => {
    const text = await runtime.disk.readFile(`${settings.gateway_data_dir}/format`).catch(() => "mqtt-iotdb");
    if (!Buffer.from(text).includes("mqtt-iotdb")) throw new OperatorError("The format file is damaged");
    return await real();
  });
  await expectVerdict("faults", "stuck");
});
