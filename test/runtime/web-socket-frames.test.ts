import { expect, test } from "bun:test";
import fc from "fast-check";
import { encodeFrame, Opcode, WebSocketFrameReader } from "../../src/runtime/network/web-socket-frames.ts";

const payload = fc.constantFrom(0, 1, 5, 125, 126, 127, 65_535, 65_536).map((size) => Buffer.alloc(size, `${size}abc`));

/** One message in several frames, with a ping between each two. */
function fragmented(parts, isMasked) {
  return parts.flatMap((part, index) => {
    const frame = encodeFrame(index === 0 ? Opcode.binary : Opcode.continuation, part, isMasked);
    if (index < parts.length - 1) frame[0] &= 0x7f;
    return [frame, encodeFrame(Opcode.ping, Buffer.from("ping"), isMasked)];
  });
}

test("the data comes out whole, however messages are fragmented and the stream is cut", () => {
  const messages = fc.array(fc.array(payload, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 });
  const sizes = fc.array(fc.constantFrom(1, 2, 3, 7, 1000), { maxLength: 8 });
  const property = fc.property(messages, sizes, fc.boolean(), (parts, cuts, isMasked) => {
    const stream = Buffer.concat(parts.flatMap((message) => fragmented(message, isMasked)));
    const reader = new WebSocketFrameReader(isMasked);
    const results = [];
    for (let at = 0; at < stream.length; ) {
      const size = cuts[results.length % (cuts.length + 1)] ?? 9001;
      results.push(reader.read(stream.subarray(at, at + size)));
      at += size;
    }
    expect(Buffer.concat(results.map(({ data }) => data)).equals(Buffer.concat(parts.flat()))).toBe(true);
    expect(Buffer.from(results.at(-1).ping).toString()).toBe("ping");
    expect(results.filter(({ closeCode }) => closeCode)).toEqual([]);
  });
  fc.assert(property, { seed: 6455, numRuns: 100 });
});

test.each([
  ["a close frame", "8880 00000000", 1000],
  ["text", "8180 00000000", 1003],
  ["a frame with no mask", "8200", 1002],
  ["a reserved bit", "c280 00000000", 1002],
  ["an unknown opcode", "8380 00000000", 1002],
  ["a continuation of nothing", "8080 00000000", 1002],
  ["a new message inside another", "0280 00000000 8280 00000000", 1002],
  ["a fragmented ping", "0980 00000000", 1002],
  ["a long ping", "89fe 007e 00000000", 1002],
  ["an impossible length", "82ff ffffffffffffffff 00000000", 1002],
])("%s ends the stream, after the data before it", (_name, hex, code) => {
  const [before, after] = ["before", "after"].map((text) => encodeFrame(Opcode.binary, Buffer.from(text), true));
  const chunk = Buffer.concat([before, Buffer.from(hex.replaceAll(" ", ""), "hex"), after]);
  const { data, closeCode } = new WebSocketFrameReader(true).read(chunk);
  expect([String(data), closeCode]).toEqual(["before", code]);
});
