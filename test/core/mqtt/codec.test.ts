import { expect, test } from "bun:test";
import { isUtf8 } from "node:buffer";
import fc from "fast-check";
import { generate } from "mqtt-packet";
import { AckList } from "../../../src/core/codec/acks.ts";
import { Framer } from "../../../src/core/codec/framer.ts";
import { decode } from "../../../src/core/codec/packets.ts";
import { readPublish } from "../../../src/core/codec/publish.ts";
import { malformed, PacketError } from "../../../src/core/codec/reasons.ts";
import { isValidFilter, topicMatches } from "../../../src/core/model/topics.ts";
import { FilterTree } from "../../../src/core/mqtt/routing/filter-tree.ts";
import { copyContent, pack, unpack } from "../../../src/core/mqtt/routing/publication.ts";

const check = (property) => fc.assert(property, { seed: 1883, numRuns: 500 });
const version = fc.constantFrom(3, 4, 5);
const id = fc.integer({ min: 1, max: 0xffff });
const text = fc.string({ unit: "grapheme", maxLength: 8 });
const bytes = fc.uint8Array({ maxLength: 300, size: "max" }).map((array) => Buffer.from(array));
const properties = fc.record(
  {
    payloadFormatIndicator: fc.boolean(),
    messageExpiryInterval: fc.nat(),
    contentType: text,
    responseTopic: text,
    correlationData: bytes,
    userProperties: fc.dictionary(text, text, { minKeys: 1, maxKeys: 3 }),
  },
  { requiredKeys: [] },
);
const publish = fc.record({
  cmd: fc.constant("publish"),
  topic: text,
  payload: bytes,
  qos: fc.constantFrom(0, 1, 2),
  retain: fc.boolean(),
  messageId: id,
  properties,
});

function framesOf(chunks, limit = 2 ** 20) {
  const framer = new Framer(limit);
  return chunks.flatMap((chunk) => {
    framer.push(chunk);
    const frames = [];
    for (let frame = framer.next(); frame; frame = framer.next()) frames.push({ ...frame });
    return frames;
  });
}

function outcome(read) {
  try {
    const { topic, payload, qos, retain, messageId = 0, properties } = read();
    return { topic, payload: [...payload], qos, retain, messageId, properties };
  } catch (error) {
    if (error instanceof PacketError) return "refused";
    throw error;
  }
}

function expectSameReading(packet, protocolVersion) {
  const [, frame] = framesOf([Buffer.concat([Buffer.of(0xc0, 0), packet, Buffer.of(0xc0, 0)])]);
  const fast = outcome(() => {
    const read = readPublish(frame, protocolVersion);
    const topicBytes = Buffer.from(frame.bytes).subarray(read.topicStart, read.topicEnd);
    // The fast path leaves the topic's text to be checked once, when its origin is made.
    if (!isUtf8(topicBytes) || topicBytes.includes(0)) throw malformed("bad topic");
    return { ...read, topic: topicBytes.toString(), payload: read.payload.view(), messageId: read.id };
  });
  expect(fast).toEqual(outcome(() => decode(packet, protocolVersion)));
}

test("packets come out whole however the stream is cut", () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 1500 }), { minLength: 1 });
  check(
    fc.property(fc.array(publish), cuts, (packets, sizes) => {
      const encoded = packets.map((packet) => generate(packet, { protocolVersion: 5 }));
      const stream = Buffer.concat(encoded);
      const chunks = [];
      for (let at = 0; at < stream.length; at += chunks.at(-1).length) {
        chunks.push(stream.subarray(at, at + sizes[chunks.length % sizes.length]));
      }
      expect(framesOf(chunks).map(({ bytes, start, end }) => Buffer.from(bytes.subarray(start, end)))).toEqual(encoded);
    }),
  );
});

test("a message over the limit is refused from its header alone", () => {
  expect(framesOf([Buffer.of(0x30, 100)], 100)).toEqual([]);
  expect(() => framesOf([Buffer.of(0x30, 101)], 100)).toThrow("101 bytes, and mqtt_max_message_size is 100");
  expect(() => framesOf([Buffer.of(0x30, 0xff, 0xff, 0xff, 0xff)])).toThrow("more than four bytes");
});

test("the fast path reads a PUBLISH as mqtt-packet does", () => {
  check(
    fc.property(publish, version, (packet, protocolVersion) =>
      expectSameReading(generate(packet, { protocolVersion }), protocolVersion),
    ),
  );
});

test("the fast path refuses the same damaged packets as mqtt-packet", () => {
  const body = fc.array(fc.constantFrom(0, 0, 0, 1, 2, 3, 38, 200), { maxLength: 12 });
  check(
    fc.property(fc.nat(15), body, version, (flags, rest, protocolVersion) =>
      expectSameReading(Buffer.of(0x30 | flags, rest.length, ...rest), protocolVersion),
    ),
  );
});

test("the fast path's acknowledgements mean success in every version", () => {
  check(
    fc.property(fc.constantFrom("puback", "pubrec", "pubrel", "pubcomp"), id, (cmd, messageId) => {
      const acks = new AckList();
      acks.add(cmd, messageId);
      const out = acks.take();
      expect(Buffer.from(out)).toEqual(generate({ cmd, messageId }));
      expect(decode(Buffer.from(out), 5)).toMatchObject({ cmd, messageId, reasonCode: 0 });
    }),
  );
});

test("a property that could not be sent on is refused on its way in", () => {
  const contentType = "x".repeat(30_000);
  const packet = generate({ cmd: "publish", topic: "t", properties: { contentType } }, { protocolVersion: 5 });
  expect(decode(packet, 5).properties).toEqual({ contentType });
  expect(() => decode(packet.fill(0xff, packet.indexOf("xxx")), 5)).toThrow("not UTF-8");
});

test("user properties keep their order, in a message and in a will", () => {
  const pair = fc.tuple(fc.constantFrom("b", "a", "2", "1"), text).map(([name, value]) => ({ [name]: value }));
  const encoded = (content) => {
    const packet = { cmd: "publish", messageId: 1, ...copyContent(content), payload: "" };
    return generate(packet, { protocolVersion: 5 });
  };
  check(
    fc.property(publish, fc.array(pair, { minLength: 1 }), (packet, userProperties) => {
      const sent = { ...packet, topic: "t", properties: { ...packet.properties, userProperties } };
      const will = { ...sent, properties: { ...sent.properties, willDelayInterval: 1 } };
      const connect = { cmd: "connect", protocolVersion: 5, clientId: "c", properties: { receiveMaximum: 1 }, will };
      const [, saved] = unpack(pack({}, copyContent(decode(generate(sent, { protocolVersion: 5 }), 5))));
      expect(encoded(saved)).toEqual(encoded(sent));
      expect(encoded(decode(generate(connect), 5).will)).toEqual(encoded(will));
    }),
  );
});

test("a message is the same after it was saved", () => {
  check(
    fc.property(publish, text, (packet, note) => {
      const [header, content] = unpack(pack({ note }, copyContent(packet)));
      expect(header).toEqual({ note });
      expect({ ...content, properties: content.properties ?? {} }).toEqual(copyContent(packet));
    }),
  );
});

test("the filter tree finds exactly the filters that match", () => {
  const path = (...levels) =>
    fc.array(fc.constantFrom(...levels), { minLength: 1, maxLength: 3 }).map((parts) => parts.join("/"));
  const filters = fc.uniqueArray(path("a", "b", "", "$s", "+", "#").filter(isValidFilter), { size: "medium" });
  check(
    fc.property(filters, fc.nat(5), path("a", "b", "", "$s"), (all, removed, topic) => {
      const tree = new FilterTree();
      for (const filter of all) tree.set(filter, filter);
      for (const filter of all.slice(0, removed)) tree.delete(filter);
      const expected = all.slice(removed).filter((filter) => topicMatches(filter, topic));
      expect(tree.matching(topic).sort()).toEqual(expected.sort());
    }),
  );
});
