import { expect, test } from "bun:test";
import fc from "fast-check";
import { PbfReader } from "pbf";
import { newOrigin } from "../../../../src/core/model/message.ts";
import { RecordWriter, readRecords } from "../../../../src/core/storage/blocks/records.ts";
import { decodeRejects, encodeRejects } from "../../../../src/core/storage/rejects/records.ts";
import { rangeOf } from "../../../support/bytes.ts";

const text = fc.string({ unit: "binary" });
const plain = { noNullPrototype: true };
const usualText = fc.oneof(fc.constantFrom("a", "b", 'a"', "a\\", "a\n", "é", "\x7f"), text);
const origin = fc
  .tuple(
    usualText,
    fc.record({ clientId: usualText, username: usualText, realm: fc.constantFrom("gateway", "local") }),
    fc.boolean(),
    fc.constantFrom(undefined, undefined, undefined, { cause: "limit", reason: "too\nlarge" }),
  )
  .map((fields) => newOrigin(...fields));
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
const topicAndClient = ({ origin }) => `${origin.topic}\0${origin.clientId}`;
const withBytes = (one) => ({ ...one, payload: one.payload.view() });

test("any messages read back as they were written, block after block", () => {
  const writer = new RecordWriter();
  fc.assert(
    fc.property(fc.array(message), fc.nat(), (messages, first) => {
      for (const one of messages) writer.add(one);
      const expected = messages.map((one, index) => withBytes({ ...one, seq: first + index }));
      expect(readRecords(writer.take(), first).map(withBytes)).toEqual(expected);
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

test("a block lists the origin of a topic and client once, as a line of JSON, even if its messages have objects of their own", () => {
  const writer = new RecordWriter();
  fc.assert(
    fc.property(fc.uniqueArray(message, { selector: topicAndClient }), (messages) => {
      for (const one of [...messages, ...messages]) writer.add({ ...one, origin: { ...one.origin } });
      const lines = messages.map(({ origin: { topic, clientId, username, realm, forbidden, unusable } }) =>
        JSON.stringify([topic, clientId, username, realm, forbidden, ...(unusable ? [unusable] : [])]),
      );
      expect(new PbfReader(writer.take()).readString()).toBe(lines.join("\n"));
    }),
    { seed: 3 },
  );
});
