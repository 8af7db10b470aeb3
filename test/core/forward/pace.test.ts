import { expect, test } from "bun:test";
import { Pace } from "../../../src/core/forward/pace.ts";

test("batches grow while they finish quickly, and shrink when they are slow or fail", () => {
  const pace = new Pace(0);
  for (let write = 0; write < 10; write++) pace.wrote(0, 10, 1000, true);
  expect(pace.batchBytes).toBe(768 * 1024);
  pace.wrote(0, 9000, 1000, true);
  expect(pace.batchBytes).toBe(384 * 1024);
  for (let write = 0; write < 10; write++) pace.failed();
  expect(pace.batchBytes).toBe(256);
});

test("batches of dense payloads reach a steady, smaller size, although each is read before the previous one is written", () => {
  const pace = new Pace(0);
  let ahead = pace.batchBytes;
  for (let write = 0; write < 40; write++) {
    const payloadBytes = ahead;
    ahead = pace.batchBytes;
    pace.wrote(0, 10, 2 * payloadBytes, true);
  }
  expect(pace.batchBytes).toBeWithin(127 * 1024, 129 * 1024);
});

test("batches in which each row has a device of its own stay at about 1,000 rows", () => {
  const pace = new Pace(0);
  for (let write = 0; write < 40; write++) pace.wrote(0, 10, pace.batchBytes / 2, true, pace.batchBytes / 100);
  expect(pace.batchBytes).toBeWithin(99_000, 101_000);
});

test("a full batch is followed at once, and one that is not full is followed after a pause", () => {
  const pace = new Pace(0);
  pace.wrote(1000, 1005, 100, true);
  expect(pace.nextWriteAt).toBe(1000);
  pace.wrote(1000, 1005, 100, false);
  expect(pace.nextWriteAt).toBe(1050);
});

test("an uplink limit spaces writes by their size, and keeps batches to about a second's worth", () => {
  const pace = new Pace(2000);
  pace.wrote(0, 10, 5000, true);
  expect([pace.nextWriteAt, pace.batchBytes]).toEqual([2500, 2000]);
});

test("packed rows may make a batch far longer, until the link is slow or fails", () => {
  const pace = new Pace(0);
  for (let write = 0; write < 10; write++) pace.wrote(0, 10, 0, true, 0, { bytes: 10 ** 6, tablets: 50 });
  expect([pace.batchBytes, pace.packedBatchBytes]).toEqual([768 * 1024, 8 * 2 ** 20]);
  pace.failed();
  expect([pace.batchBytes, pace.packedBatchBytes]).toEqual([192 * 1024, 192 * 1024]);
});

test("the rows of many devices are gathered for longer, while messages arrive and until enough wait", () => {
  const pace = new Pace(0);
  pace.wrote(1000, 1005, 0, false, 0, { bytes: 10 ** 6, tablets: 5000 });
  expect(pace.nextWriteAt).toBe(1055);
  pace.noteArrival(1040);
  expect(pace.nextWriteAt).toBe(1090);
  pace.noteArrival(1240);
  expect([pace.noteWaiting(39_999), pace.nextWriteAt]).toEqual([false, 1250]);
  expect([pace.noteWaiting(40_000), pace.nextWriteAt]).toEqual([true, 1000]);
  pace.noteArrival(1241);
  expect(pace.nextWriteAt).toBe(1000);
});

test("an uplink limit counts packed rows, and holds however many messages wait", () => {
  const pace = new Pace(2000);
  pace.wrote(0, 10, 1000, false, 1, { bytes: 4000, tablets: 1 });
  pace.noteWaiting(10 ** 6);
  expect([pace.nextWriteAt, pace.packedBatchBytes]).toEqual([2500, 2000]);
});
