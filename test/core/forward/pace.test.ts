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
