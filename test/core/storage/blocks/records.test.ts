import { expect, test } from "bun:test";
import fc from "fast-check";
import { RecordReader, RecordWriter } from "../../../../src/core/storage/blocks/records.ts";
import { decodeRejects, encodeRejects } from "../../../../src/core/storage/rejects/records.ts";
import { rangeOf } from "../../../support/bytes.ts";

const text = fc.string({ unit: "binary" });
const plain = { noNullPrototype: true };
const origin = fc.record(
  { topic: text, clientId: text, username: text, realm: fc.constantFrom("gateway", "local"), forbidden: fc.boolean() },
  plain,
);
const message = fc.record(
  {
    origin,
    payload: fc.uint8Array().map(rangeOf),
    qos: fc.constantFrom(0, 1, 2),
    receivedAt: fc.integer({ min: 0, max: 2 ** 47 }),
    sharesTime: fc.boolean(),
    gapBefore: fc.option(fc.nat(2 ** 17), { nil: undefined }),
    replayOf: fc.option(fc.integer({ min: 0, max: 2 ** 47 }), { nil: undefined }),
  },
  plain,
);
const withBytes = (one) => ({ ...one, payload: one.payload.view() });

test("any messages read back as they were written, block after block", () => {
  const [writer, reader] = [new RecordWriter(), new RecordReader()];
  fc.assert(
    fc.property(fc.array(message), fc.nat(), (messages, first) => {
      for (const one of messages) writer.add(one);
      const expected = messages.map((one, index) => withBytes({ ...one, seq: first + index }));
      expect(reader.read(writer.take(), first).map(withBytes)).toEqual(expected);
    }),
    { seed: 1 },
  );
});

test("any rejects read back as they were written", () => {
  const reject = fc
    .tuple(message, fc.nat(), text)
    .map(([one, id, reason]) => ({ id, rejectedAt: 5, cause: "type", reason, message: { ...one, seq: id } }));
  fc.assert(
    fc.property(fc.array(reject), (rejects) => {
      const comparable = (all) => all.map((one) => ({ ...one, message: withBytes(one.message) }));
      expect(comparable(decodeRejects(encodeRejects(rejects)[1]))).toEqual(comparable(rejects));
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
