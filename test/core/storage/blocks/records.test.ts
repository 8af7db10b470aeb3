import { expect, test } from "bun:test";
import fc from "fast-check";
import { RecordReader, RecordWriter } from "../../../../src/core/storage/blocks/records.ts";
import { decodeRejects, encodeRejects } from "../../../../src/core/storage/rejects/records.ts";
import { ByteRange } from "../../../../src/core/util/byte-ranges.ts";

const text = fc.string({ unit: "binary" });
const plain = { noNullPrototype: true };
const origin = fc.record(
  { topic: text, clientId: text, username: text, realm: fc.constantFrom("gateway", "local"), forbidden: fc.boolean() },
  plain,
);
const message = fc.record(
  {
    origin,
    payload: fc.uint8Array(),
    qos: fc.constantFrom(0, 1, 2),
    receivedAt: fc.integer({ min: 0, max: 2 ** 47 }),
    sharesTime: fc.boolean(),
    gapBefore: fc.option(fc.nat(2 ** 17), { nil: undefined }),
    replayOf: fc.option(fc.integer({ min: 0, max: 2 ** 47 }), { nil: undefined }),
  },
  plain,
);

test("any messages read back as they were written, block after block", () => {
  const [writer, reader] = [new RecordWriter(), new RecordReader()];
  fc.assert(
    fc.property(fc.array(message), fc.nat(), (messages, first) => {
      for (const one of messages) writer.add(one);
      expect(reader.read(writer.take(), first)).toEqual(messages.map((one, index) => ({ ...one, seq: first + index })));
    }),
    { seed: 1 },
  );
});

test("a payload given as a range is written as the same bytes", () => {
  const property = fc.property(message, fc.uint8Array(), fc.uint8Array(), (one, before, after) => {
    const chunk = new Uint8Array([0, ...before, ...one.payload, ...after]).subarray(1);
    const range = new ByteRange(chunk, before.length, before.length + one.payload.length);
    const [whole, ranged] = [one.payload, range].map((payload) => {
      const writer = new RecordWriter();
      writer.add({ ...one, payload });
      return writer.take();
    });
    expect(ranged).toEqual(whole);
    expect(range.view()).toEqual(one.payload);
  });
  fc.assert(property, { seed: 4 });
});

test("any rejects read back as they were written", () => {
  const reject = fc
    .tuple(message, fc.nat(), text)
    .map(([one, id, reason]) => ({ id, rejectedAt: 5, cause: "type", reason, message: { ...one, seq: id } }));
  fc.assert(
    fc.property(fc.array(reject), (rejects) => {
      expect(decodeRejects(encodeRejects(rejects)[1])).toEqual(rejects);
    }),
    { seed: 2 },
  );
});

test("equal origins in different blocks are one object", () => {
  const [writer, reader] = [new RecordWriter(), new RecordReader()];
  const [sample] = fc.sample(message, { seed: 3, numRuns: 1 });
  const [first, second] = [0, 1].map((seq) => {
    writer.add({ ...sample, origin: { ...sample.origin } });
    return reader.read(writer.take(), seq)[0];
  });
  expect(second.origin).toBe(first.origin);
});
