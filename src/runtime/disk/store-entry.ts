import type { Codec, StoredValue } from "../../core/ports.ts";

/**
 * One row of the store. Both columns are blobs, so that any text survives, NULs included.
 * `id` is the space, a NUL and the key. `value` is a checksum (SQLite keeps none), a kind, and the content.
 */
export type StoreRow = { readonly id: Uint8Array; readonly value: Uint8Array };

const KIND_AT = 4;
const CONTENT_AT = 5;
const BYTES = 0;
const TEXT = 1;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function entryId(space: string, key: string): Uint8Array {
  return Buffer.from(`${space}\0${key}`);
}

export function keyOf(id: Uint8Array): string {
  return decoder.decode(id.subarray(id.indexOf(0) + 1));
}

/** The first id of a space, and the first past it. */
export function spaceRange(space: string): [Uint8Array, Uint8Array] {
  return [entryId(space, ""), Buffer.from(`${space}\x01`)];
}

function checksum({ id, value }: StoreRow, crc32: Codec["crc32"]): number {
  return crc32(id) ^ crc32(value.subarray(KIND_AT));
}

export function encodeValue(id: Uint8Array, content: StoredValue, crc32: Codec["crc32"]): Uint8Array {
  const isText = typeof content === "string";
  const value = Buffer.concat([
    Uint8Array.of(0, 0, 0, 0, isText ? TEXT : BYTES),
    isText ? Buffer.from(content) : content,
  ]);
  value.writeInt32LE(checksum({ id, value }, crc32));
  return value;
}

export function decodeValue(value: Uint8Array): StoredValue {
  return value[KIND_AT] === TEXT ? decoder.decode(value.subarray(CONTENT_AT)) : value.slice(CONTENT_AT);
}

export function isIntact(entry: StoreRow, crc32: Codec["crc32"]): boolean {
  const { buffer, byteOffset, length } = entry.value;
  return length >= CONTENT_AT && new DataView(buffer, byteOffset).getInt32(0, true) === checksum(entry, crc32);
}
