/** CBOR and MessagePack write a small map of short names and doubles alike, and differ only in three marker bytes. */
const MARKERS = {
  cbor: { map: 0xa0, text: 0x60, double: 0xfb },
  msgpack: { map: 0x80, text: 0xa0, double: 0xcb },
};

/** For at most 15 fields, with names of at most 23 ASCII characters. */
export function encodeMap(format: keyof typeof MARKERS, names: readonly string[], values: readonly number[]): Buffer {
  const { map, text, double } = MARKERS[format];
  const bytes = Buffer.allocUnsafe(names.reduce((size, name) => size + name.length + 10, 1));
  let at = bytes.writeUInt8(map + names.length);
  for (const [index, name] of names.entries()) {
    at = bytes.writeUInt8(text + name.length, at);
    at += bytes.write(name, at, "latin1");
    at = bytes.writeDoubleBE(values[index] ?? 0, bytes.writeUInt8(double, at));
  }
  return bytes;
}
