import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { sqlBelowRoot, sqlName, sqlText } from "../../../src/core/iotdb/client/sql.ts";
import { readBlock } from "../../../src/core/iotdb/client/ts-block.ts";
import { binaryProtocol } from "../../../src/core/iotdb/thrift/binary.ts";
import { ByteReader, ByteWriter, MalformedError } from "../../../src/core/iotdb/thrift/bytes.ts";
import { binary, bool, byte, i32, i64, list, mapTo, string, struct } from "../../../src/core/iotdb/thrift/codecs.ts";
import { compactProtocol } from "../../../src/core/iotdb/thrift/compact.ts";
import { encodeFrame, FrameReader } from "../../../src/core/iotdb/thrift/frames.ts";
import { encodeBlock } from "../../support/fake-iotdb-encoding.ts";

const SEEDED = { seed: 1, numRuns: 200 };
const header = { name: "call", kind: 1, sequence: 300 };
const inner = struct({ flag: [1, bool], tiny: [2, byte] });
const everything = struct(
  { last: [300, i32] },
  { flags: [0, list(bool)], long: [2, i64], bytes: [3, binary], inners: [20, list(inner)], texts: [21, mapTo(string)] },
);
const text = fc.string({ unit: "grapheme" });
const values = fc.record(
  {
    last: fc.integer(),
    flags: fc.array(fc.boolean(), { maxLength: 40, size: "max" }),
    long: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    bytes: fc.uint8Array({ maxLength: 3000, size: "max" }).map((bytes) => Buffer.from(bytes)),
    inners: fc.array(fc.record({ flag: fc.boolean(), tiny: fc.nat(255) })),
    texts: fc.array(fc.tuple(text, text)).map((entries) => new Map(entries)),
  },
  { requiredKeys: ["last"] },
);
const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 });

function onlyThrowsMalformed(bytes, changes, read) {
  for (const [at, value] of changes) bytes[at % bytes.length] = value;
  try {
    read(bytes);
  } catch (error) {
    expect(error).toBeInstanceOf(MalformedError);
  }
}

describe.each([
  ["binary", binaryProtocol, "800100010000000463616c6c0000012c08012cfffffffe00"],
  ["compact", compactProtocol, "8221ac020463616c6c05d8040300"],
])("the %s protocol", (_, protocol, hex) => {
  const encode = (value) => encodeFrame(new ByteWriter(), protocol, header, everything, value);
  function decode(message, codec = everything) {
    const decoder = protocol.decoder(new ByteReader(message));
    return [decoder.message(), codec.read(decoder, 0)];
  }

  test("encodes a message as the specification does", () => {
    expect(encode({ last: -2 }).subarray(4).toHex()).toBe(hex);
  });

  test("reads back what it wrote, however the stream is cut", () => {
    const property = fc.property(values, fc.integer({ min: 1, max: 50 }), (value, step) => {
      const frame = encode(value);
      const reader = new FrameReader(2 ** 20);
      const messages = [];
      for (let at = 0; at < frame.length; at += step) messages.push(reader.push(frame.subarray(at, at + step)));
      expect(messages.filter(Boolean).map((message) => decode(message))).toEqual([[header, value]]);
    });
    fc.assert(property, SEEDED);
  });

  test("skips fields that it does not know", () => {
    const codec = struct({ last: [300, i32] }, { texts: [21, mapTo(string)] });
    const property = fc.property(values, (value) => {
      expect(decode(encode(value).subarray(4), codec)[1]).toEqual({ last: value.last, texts: value.texts });
    });
    fc.assert(property, SEEDED);
  });

  test("calls a message that is cut short malformed", () => {
    const property = fc.property(values, fc.nat(), (value, cut) => {
      const message = encode(value).subarray(4);
      expect(() => decode(message.subarray(0, cut % message.length))).toThrow(MalformedError);
    });
    fc.assert(property, SEEDED);
  });

  test("fails on damaged bytes in no other way", () => {
    fc.assert(
      fc.property(values, damage, (value, changes) => onlyThrowsMalformed(encode(value).subarray(4), changes, decode)),
      SEEDED,
    );
  });
});

test("a frame past the limit is refused from its length", () => {
  expect(() => new FrameReader(255).push(Uint8Array.of(0, 0, 1, 0))).toThrow("256 bytes");
});

test("a number is written as the same 64 bits as its bigint", () => {
  const property = fc.property(fc.maxSafeInteger(), (integer) => {
    const output = new ByteWriter();
    output.i64(integer);
    expect(new ByteReader(output.since(0)).i64()).toBe(BigInt(integer));
  });
  fc.assert(property, SEEDED);
});

test("a result block is read with its nulls, or called malformed", () => {
  const types = ["BOOLEAN", "INT32", "DOUBLE", "TEXT"];
  const cells = [fc.boolean(), fc.integer(), fc.double(), text].map((cell) => fc.option(cell));
  const property = fc.property(
    fc.array(fc.tuple(fc.bigInt(0n, 2n ** 62n), ...cells), { maxLength: 30 }),
    damage,
    (rows, changes) => {
      expect(readBlock(encodeBlock(types, rows)).map((row) => [row.time, ...row.cells])).toEqual(rows);
      onlyThrowsMalformed(encodeBlock(types, rows), changes, readBlock);
    },
  );
  fc.assert(property, SEEDED);
});

test("no text gets out of its quotes in SQL", () => {
  const property = fc.property(fc.string({ unit: fc.constantFrom(..."`'\"., *;\\a") }), (hostile) => {
    expect(sqlBelowRoot(`root.a${hostile}`)).toMatch(/^`([^`]|``)*`(\.`([^`]|``)*`)*$/);
    expect(sqlName(hostile)).toMatch(/^"([^"]|"")*"$/);
    expect(sqlText(hostile)).toMatch(/^'([^']|'')*'$/);
  });
  fc.assert(property, SEEDED);
});
