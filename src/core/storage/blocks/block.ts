import { Buffer } from "node:buffer";
import type { Codec } from "../../ports.ts";

export const MAGIC = Buffer.from([0xa7, 0x4d, 0x51, 0x01]);
export const HEADER_BYTES = 33;

const AT = { bodyBytes: 4, first: 8, count: 14, latest: 18, compressed: 24, bodyCrc: 25, headerCrc: 29 };
const U48 = 6;
/** Below this, zstd saves less than its call costs, and the card writes a whole page either way. */
const MIN_BYTES_TO_COMPRESS = 1024;

/** What can be known of a block without reading its body. */
export interface BlockLabel {
  /** The `seq` of its first message. */
  readonly first: number;
  readonly count: number;
  /** The highest arrival time that had been given out when it was written. */
  readonly latest: number;
}

export interface BlockHeader extends BlockLabel {
  readonly bodyBytes: number;
  readonly compressed: boolean;
  readonly bodyCrc: number;
}

/** The bytes of a block that is to lie at `offset` in its file. docs/data-folder.md has the layout. */
export function encodeBlock(label: BlockLabel, content: Uint8Array, offset: number, codec: Codec): Uint8Array {
  const packed = content.length >= MIN_BYTES_TO_COMPRESS ? codec.compress(content, 1) : content;
  const body = packed.length < content.length ? packed : content;
  const block = Buffer.allocUnsafe(HEADER_BYTES + body.length);
  block.set(MAGIC);
  block.writeUInt32LE(body.length, AT.bodyBytes);
  block.writeUIntLE(label.first, AT.first, U48);
  block.writeUInt32LE(label.count, AT.count);
  block.writeUIntLE(label.latest, AT.latest, U48);
  block[AT.compressed] = body === content ? 0 : 1;
  block.writeUInt32LE(codec.crc32(body), AT.bodyCrc);
  block.writeUInt32LE(headerCrc(block, offset, codec), AT.headerCrc);
  block.set(body, HEADER_BYTES);
  return block;
}

/** Undefined unless these bytes were written as a header, at this offset. */
export function decodeHeader(bytes: Buffer, offset: number, codec: Codec): BlockHeader | undefined {
  if (bytes.length < HEADER_BYTES || bytes.readUInt32LE(0) !== MAGIC.readUInt32LE(0)) return undefined;
  if (bytes.readUInt32LE(AT.headerCrc) !== headerCrc(bytes, offset, codec)) return undefined;
  return {
    first: bytes.readUIntLE(AT.first, U48),
    count: bytes.readUInt32LE(AT.count),
    latest: bytes.readUIntLE(AT.latest, U48),
    bodyBytes: bytes.readUInt32LE(AT.bodyBytes),
    compressed: bytes[AT.compressed] === 1,
    bodyCrc: bytes.readUInt32LE(AT.bodyCrc),
  };
}

/** The offset is mixed in so that, in a search past damage, a block inside a payload is not taken for a real one. */
function headerCrc(header: Buffer, offset: number, codec: Codec): number {
  return (codec.crc32(header.subarray(0, AT.headerCrc)) ^ offset) >>> 0;
}
