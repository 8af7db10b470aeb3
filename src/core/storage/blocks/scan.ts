import { Buffer } from "node:buffer";
import type { Codec, OpenFile, Runtime } from "../../ports.ts";
import { type BlockLabel, decodeHeader, HEADER_BYTES, MAGIC } from "./block.ts";

const WINDOW_BYTES = 128 * 1024;
const MAX_FOLLOWING = 64;

interface Extent {
  readonly offset: number;
  readonly end: number;
}

export interface Block extends Extent, BlockLabel {
  readonly kind: "block";
  content(): Uint8Array;
  /** The intact blocks directly after it that were read from the file along with it. */
  following(): Block[];
}

/** Bytes that are no intact block. */
export interface Damage extends Extent {
  readonly kind: "damage";
}

/** Reads the blocks in a part of a file, in order. After damage, it searches for the next intact block. */
export async function* scan({ disk, codec }: Runtime, path: string, part: Extent): AsyncGenerator<Block | Damage> {
  const file = await disk.open(path, "read");
  try {
    const reader = new ReadAhead(file, part.end);
    let intactEnd = part.offset;
    for (let offset = part.offset; offset < part.end; ) {
      const block = await blockAt(reader, offset, codec);
      if (block) {
        if (offset > intactEnd) yield { kind: "damage", offset: intactEnd, end: offset };
        yield block;
        intactEnd = block.end;
      }
      offset = block?.end ?? (await reader.find(MAGIC, offset + 1));
    }
    if (intactEnd < part.end) yield { kind: "damage", offset: intactEnd, end: part.end };
  } finally {
    await file.close();
  }
}

async function blockAt(reader: ReadAhead, offset: number, codec: Codec): Promise<Block | undefined> {
  const header = decodeHeader(await reader.read(offset, HEADER_BYTES), offset, codec);
  if (!header) return undefined;
  await reader.read(offset, HEADER_BYTES + header.bodyBytes);
  return blockIn(reader.bytesFrom(offset), offset, codec, header);
}

/** The block at the start of these bytes, which lie at `offset` in their file. */
function blockIn(
  bytes: Buffer,
  offset: number,
  codec: Codec,
  header = decodeHeader(bytes, offset, codec),
): Block | undefined {
  if (!header) return undefined;
  const { first, count, latest, bodyBytes } = header;
  const size = HEADER_BYTES + bodyBytes;
  const body = bytes.subarray(HEADER_BYTES, size);
  if (body.length < bodyBytes || codec.crc32(body) !== header.bodyCrc) return undefined;
  const content = (): Uint8Array => (header.compressed ? codec.decompress(body) : body);
  const after = (block: Extent): Block | undefined => blockIn(bytes.subarray(block.end - offset), block.end, codec);
  const following = (): Block[] => {
    const blocks: Block[] = [];
    for (let next = after({ offset, end: offset + size }); next; next = after(next)) {
      if (blocks.push(next) === MAX_FOLLOWING) break;
    }
    return blocks;
  };
  return { kind: "block", offset, end: offset + size, first, count, latest, content, following };
}

/** Reads ahead, so that a run of small blocks costs one read. */
class ReadAhead {
  readonly #file: OpenFile;
  readonly #end: number;
  #offset = 0;
  #bytes: Buffer = Buffer.alloc(0);

  constructor(file: OpenFile, end: number) {
    this.#file = file;
    this.#end = end;
  }

  /** Returns fewer bytes at the end of the file. */
  async read(offset: number, length: number): Promise<Buffer> {
    if (offset < this.#offset || offset + length > this.#offset + this.#bytes.length) {
      const wanted = Math.min(Math.max(length, WINDOW_BYTES), this.#end - offset);
      const bytes = await this.#file.read(offset, wanted);
      this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      this.#offset = offset;
    }
    return this.#bytes.subarray(offset - this.#offset, offset - this.#offset + length);
  }

  /** All that has been read, from an offset of the last `read` on. */
  bytesFrom(offset: number): Buffer {
    return this.#bytes.subarray(offset - this.#offset);
  }

  /** Where the pattern next starts, or else the end. */
  async find(pattern: Buffer, from: number): Promise<number> {
    for (let offset = from; offset < this.#end; offset = this.#offset + this.#bytes.length - pattern.length + 1) {
      if ((await this.read(offset, pattern.length)).length < pattern.length) break;
      const found = this.#bytes.indexOf(pattern, offset - this.#offset);
      if (found >= 0) return this.#offset + found;
    }
    return this.#end;
  }
}
