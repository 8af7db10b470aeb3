import { expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { gunzip } from "../../../../src/core/mapping/formats/gzip.ts";
import { AUTO, testMapper, testMessage } from "../../../support/mapping.ts";
import { hex, read, rejected, stored, survives } from "./support.ts";

const FRAME = { formatter: "binary", layout: "v:u24be" };
const BOMB = gzipSync(Buffer.alloc(2 ** 22 + 1, " "));

test.each([
  ["auto", '{"v":1.5}'],
  ["csv", "v\n1.5"],
  ["kv", "v=1.5"],
  ["senml", '[{"n":"v","v":1.5}]'],
  ["cbor", hex("a1 6176 f93e00")],
  ["line", "m v=1.5"],
])("gzip is recognised under %s", async (formatter, payload) => {
  const unpacked = await read(payload, { formatter });
  expect(unpacked.points).toHaveLength(1);
  expect(await read(gzipSync(payload), { formatter })).toEqual(unpacked);
});

test("bytes that only start like gzip are still a binary record", async () => {
  expect(await read(hex("1f8b08"), FRAME)).toMatchObject(stored("v DOUBLE 2067208"));
});

test.each([
  ["base64", "+/8B"],
  ["base64", '"-_8B"\r\n'],
  ["base64", "+/\n8B\0"],
  ["hex", "fbff01"],
  ["HEX", "FB FF 01\n"],
  ["hex", "0xFB, 0xFF, 0x01"],
  ["hex", "fb:ff-01"],
  ["gzip", gzipSync(hex("fbff01"))],
  ["gzip", Buffer.concat([gzipSync(hex("fb")), gzipSync(hex("ff01")), hex("0000")])],
  ["base64, gzip", gzipSync(hex("fbff01")).toString("base64")],
])("decode=%s unwraps payload %#", async (decode, payload) => {
  expect(await read(payload, { ...FRAME, decode })).toMatchObject(stored("v DOUBLE 16514817"));
});

test("the JSON around a decode_field gives the time and the device", async () => {
  const options = { ...FRAME, decode: "base64", decode_field: "up.data", device: "d.{payload.id}" };
  const payload = '{"id":"s1","time":"2025-10-09T08:53:20Z","rssi":-80,"up":{"data":"AAAH"}}';
  for (const sent of [payload, gzipSync(payload)]) {
    expect(await read(sent, options)).toMatchObject(stored("s1.v DOUBLE 7 @1760000000000"));
  }
});

test.each([
  [{ decode: "base64" }, "AA*A", "is not base64"],
  [{ decode: "hex" }, "1 2 03 04", "is not hex"],
  [{ decode: "gzip" }, "abc", "not valid gzip"],
  [{ decode: "gzip" }, gzipSync("abc").subarray(0, -1), "cut short"],
  [{ decode: "gzip" }, gzipSync("abc").fill(0, 15, 19), "incorrect data check"],
  [{ decode: "gzip" }, Buffer.concat([gzipSync("abc"), hex("0001")]), "more bytes after"],
  [{ decode: "gzip" }, BOMB, "limit of 4 MiB"],
  [{ decode: "hex", decode_field: "data" }, '{"port":0}', "lacks the route's decode_field"],
  [{}, "fbff01fbff01", "give the route decode=hex"],
  [{}, '{"data":"AAAH"}', "give the route a decode_field"],
])("bad payload %# is rejected whole", async (options, payload, reason) => {
  expect(await read(payload, { ...FRAME, ...options })).toMatchObject(rejected(reason));
});

test("binary with a decode_field and no decode is refused in the settings", async () => {
  await expect(read("", { ...FRAME, decode_field: "data" })).rejects.toThrow("decode=base64");
});

test("small payloads that unpack to a lot end a batch early", async () => {
  const messages = Array.from({ length: 100 }, () => testMessage("d", BOMB));
  const { stoppedAt } = await testMapper(AUTO).map(messages, "ms");
  expect(messages.indexOf(stoppedAt)).toBeWithin(1, 10);
});

test("damaged gzip never gives other bytes", () => {
  const sent = Buffer.from("ts,t\n1760000000,21.5\n".repeat(20));
  const packed = gzipSync(sent);
  const property = fc.property(fc.nat(packed.length - 1), fc.nat(255), (at, byte) =>
    survives(() => expect(gunzip(packed.with(at, byte))).toEqual(sent)),
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});
