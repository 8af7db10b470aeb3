import { Buffer } from "node:buffer";
import { NO_BYTES } from "../util/byte-ranges.ts";
import type { Writable } from "../util/writable.ts";
import { malformed, PacketError, Reason } from "./reasons.ts";

export const PUBLISH = 3;

/** Room for a CONNECT whose will and password are as long as MQTT allows. */
const MAX_CONTROL_BYTES = 256 * 1024;
/** The packet's type, and up to four bytes of length. */
const MAX_HEADER_BYTES = 5;
/** Enough of a PUBLISH for the longest topic and the packet id. */
const TRUNCATED_BODY_BYTES = 2 + 0xffff + 2;
/** Smaller chunks are joined, so that a packet sent byte by byte costs no more memory than its size. */
const SMALL_CHUNK_BYTES = 1024;

/** One whole packet, as a range of `bytes`. Its fixed header ends at `body`. */
export interface Frame {
  readonly bytes: Uint8Array;
  readonly start: number;
  readonly body: number;
  readonly end: number;
  /** Set if only the start of the packet was kept: the size that its body really has. */
  readonly fullBodyBytes: number | undefined;
}

/** Cuts a byte stream into packets. It copies only those that span chunks. */
export class Framer {
  readonly #maxMessageBytes: number;
  readonly #truncates: boolean;
  readonly #chunks: Uint8Array[] = [];
  /** How much of the first chunk has been read. */
  #offset = 0;
  #unread = 0;
  /** The size of the next packet's fixed header and body. The first is 0 until all of that header is here. */
  #headerBytes = 0;
  #bodyBytes = 0;
  #packetCount = 0;
  /** What is still to come of a truncated packet. */
  #bytesToDrop = 0;
  readonly #frame: Writable<Frame> = {
    bytes: NO_BYTES.bytes,
    start: 0,
    body: 0,
    end: 0,
    fullBodyBytes: undefined,
  };

  /** With "truncate", a PUBLISH over the limit is not an error. Its start is returned, and the rest is thrown away. */
  constructor(maxMessageBytes: number, oversize: "refuse" | "truncate" = "refuse") {
    this.#maxMessageBytes = maxMessageBytes;
    this.#truncates = oversize === "truncate";
  }

  /** The first byte of the next packet, once it has arrived. */
  get firstByte(): number | undefined {
    return this.#chunks[0]?.[this.#offset];
  }

  get unreadBytes(): number {
    return this.#unread;
  }

  /** How many packets have been taken out. */
  get packetCount(): number {
    return this.#packetCount;
  }

  /** The whole size of the next packet, once its header has arrived. */
  get nextPacketBytes(): number | undefined {
    return this.#readHeader() ? this.#headerBytes + this.#bodyBytes : undefined;
  }

  /** Whether the next packet has started to arrive, and is not whole yet. */
  get hasPartialPacket(): boolean {
    return this.#unread > 0 && this.#unread < (this.nextPacketBytes ?? Number.POSITIVE_INFINITY);
  }

  push(bytes: Uint8Array): void {
    const dropped = Math.min(this.#bytesToDrop, bytes.length);
    const chunk = dropped > 0 ? bytes.subarray(dropped) : bytes;
    this.#bytesToDrop -= dropped;
    if (chunk.length === 0) return;
    const last = this.#chunks.at(-1);
    if (last && last.length + chunk.length < SMALL_CHUNK_BYTES) {
      this.#chunks[this.#chunks.length - 1] = Buffer.concat([last, chunk]);
    } else {
      this.#chunks.push(chunk);
    }
    this.#unread += chunk.length;
  }

  /**
   * Undefined until a whole packet is here. The frame is valid until the next call. Throws as soon as a header
   * announces a packet that is too large.
   */
  next(): Frame | undefined {
    this.#frame.bytes = NO_BYTES.bytes;
    if (!this.#readHeader()) return undefined;
    const headerLength = this.#headerBytes;
    if (headerLength > MAX_HEADER_BYTES) throw malformed("a packet's length takes more than four bytes");
    const bodyBytes = this.#bodyBytes;
    const isTruncated = this.#mustTruncate(bodyBytes);
    const length = headerLength + (isTruncated ? Math.min(bodyBytes, TRUNCATED_BODY_BYTES) : bodyBytes);
    const first = this.#chunks[0];
    if (!first || length > this.#unread) return undefined;

    const spansChunks = this.#offset + length > first.length;
    const bytes = spansChunks ? Buffer.concat([first.subarray(this.#offset), ...this.#chunks.slice(1)], length) : first;
    const start = spansChunks ? 0 : this.#offset;
    this.#bytesToDrop = Math.max(0, headerLength + bodyBytes - this.#unread);
    this.#skip(headerLength + bodyBytes - this.#bytesToDrop);
    this.#packetCount++;
    const frame = this.#frame;
    frame.bytes = bytes;
    frame.start = start;
    frame.body = start + headerLength;
    frame.end = start + length;
    frame.fullBodyBytes = isTruncated ? bodyBytes : undefined;
    return frame;
  }

  clear(): void {
    this.#frame.bytes = NO_BYTES.bytes;
    this.#skip(this.#unread);
  }

  /** Copies the unread bytes out of any buffer that is much larger than they are, so that it can be freed. */
  compact(): void {
    this.#frame.bytes = NO_BYTES.bytes;
    const chunks = this.#chunks;
    const [first] = chunks;
    if (!first) return;
    chunks[0] = compacted(first.subarray(this.#offset));
    this.#offset = 0;
    // The chunks between these two were compacted when they were the last.
    chunks.push(...chunks.splice(-1).map(compacted));
  }

  /** False until all of the next packet's fixed header is here. It never throws: `next` refuses a bad header. */
  #readHeader(): boolean {
    if (this.#headerBytes > 0) return true;
    let headerBytes = 1;
    let bodyBytes = 0;
    for (let digit = 0x80; digit >= 0x80; headerBytes++) {
      if (headerBytes === MAX_HEADER_BYTES) digit = 0;
      else if (headerBytes >= this.#unread) return false;
      else digit = this.#byteAt(headerBytes);
      bodyBytes |= (digit & 0x7f) << (7 * (headerBytes - 1));
    }
    this.#headerBytes = headerBytes;
    this.#bodyBytes = bodyBytes;
    return true;
  }

  /** Throws for a packet that is too large and may not be truncated. */
  #mustTruncate(length: number): boolean {
    const isPublish = this.#byteAt(0) >> 4 === PUBLISH;
    const limit = isPublish ? this.#maxMessageBytes : MAX_CONTROL_BYTES;
    if (length <= limit) return false;
    if (isPublish && this.#truncates) return true;
    const rule = isPublish ? "mqtt_max_message_size" : "the limit for all but PUBLISH";
    throw new PacketError(
      "message_size",
      Reason.packetTooLarge,
      `a packet has ${length} bytes, and ${rule} is ${limit}`,
    );
  }

  #byteAt(index: number): number {
    let at = this.#offset + index;
    for (const chunk of this.#chunks) {
      if (at < chunk.length) return chunk[at] ?? 0;
      at -= chunk.length;
    }
    return 0;
  }

  #skip(length: number): void {
    this.#headerBytes = 0;
    this.#unread -= length;
    this.#offset += length;
    for (let first = this.#chunks[0]; first && this.#offset >= first.length; first = this.#chunks[0]) {
      this.#offset -= first.length;
      this.#chunks.shift();
    }
  }
}

function compacted(chunk: Uint8Array): Uint8Array {
  return chunk.buffer.byteLength > 1.25 * chunk.length ? new Uint8Array(chunk) : chunk;
}
