import { Buffer } from "node:buffer";
import { PbfReader, PbfWriter } from "pbf";
import type { Message, MessageOrigin, Qos } from "../../model/message.ts";
import { ByteRange } from "../../util/byte-ranges.ts";
import { OriginList, readOrigins } from "./origin-list.ts";

const QOS = 0b0011;
const SHARES_TIME = 0b0100;
const REPLAY = 0b1000;
/** The bits from here on hold `gapBefore` plus one, or 0 if it is not known. */
const GAP_SHIFT = 4;
/** About what a message costs in memory besides its payload. */
const OVERHEAD_BYTES = 16;
const MAX_LENGTH_BYTES = 5;

export type NewMessage = Omit<Message, "seq">;

/** Gathers messages into a block's content: their origins, then their details, then their payloads. */
export class RecordWriter {
  count = 0;
  readonly #origins = new OriginList();
  #details = new PbfWriter();
  #payloads = new PbfWriter();
  #lastTime = 0;

  /** The origins of this block, in the order in which it lists them. */
  get origins(): readonly MessageOrigin[] {
    return this.#origins.all;
  }

  get bytes(): number {
    return this.#payloads.pos + this.#origins.bytes + this.count * OVERHEAD_BYTES;
  }

  add({ origin, payload, qos, receivedAt, sharesTime, gapBefore = -1, replayOf }: NewMessage): void {
    const details = this.#details;
    details.writeVarint(this.#origins.add(origin));
    const flags = qos | (sharesTime ? SHARES_TIME : 0) | (replayOf === undefined ? 0 : REPLAY);
    details.writeVarint(flags | ((gapBefore + 1) << GAP_SHIFT));
    details.writeSVarint(receivedAt - this.#lastTime);
    if (replayOf !== undefined) details.writeVarint(replayOf);
    this.#addPayload(payload);
    this.#lastTime = receivedAt;
    this.count++;
  }

  /** Returns the content, and starts a new block. The content is written into `buffer`, if that is large enough. */
  take(buffer?: ArrayBufferLike): Uint8Array {
    const parts = [this.#origins.take(), this.#details.finish(), this.#payloads.finish()];
    const size = parts.reduce((sum, part) => sum + MAX_LENGTH_BYTES + part.length, 0);
    const content = new PbfWriter(
      buffer && buffer.byteLength >= size ? Buffer.from(buffer) : Buffer.allocUnsafeSlow(size),
    );
    for (const part of parts) content.writeBytes(part);
    // A finished PbfWriter misjudges its capacity, so only its buffer is used again.
    this.#details = new PbfWriter(this.#details.buf);
    this.#payloads = new PbfWriter(this.#payloads.buf);
    this.count = this.#lastTime = 0;
    return content.finish();
  }

  #addPayload(payload: ByteRange): void {
    const payloads = this.#payloads;
    payloads.writeVarint(payload.length);
    payloads.realloc(payload.length);
    payload.copyTo(payloads.buf, payloads.pos);
    payloads.pos += payload.length;
  }
}

/** A block's messages, numbered from `first`. Their payloads are ranges of the content. */
export function readRecords(content: Uint8Array, first: number): Message[] {
  const cursor = new RecordCursor(content, first);
  const messages: Message[] = [];
  while (!cursor.isAtEnd) messages.push(cursor.next());
  return messages;
}

/** The content without its list of origins, for a reader that has them already. */
export function withoutOrigins(content: Uint8Array): Uint8Array {
  const parts = new PbfReader(content);
  parts.readBytes();
  return content.subarray(parts.pos);
}

/** A place in a block. Messages are made only when they are asked for, since a block may have thousands. */
export class RecordCursor {
  /** The `seq` of the next message. */
  seq: number;
  readonly #origins: readonly MessageOrigin[];
  readonly #details: PbfReader;
  readonly #payloads: PbfReader;
  readonly #bytes: Uint8Array;
  #receivedAt = 0;

  /** With `origins`, the content starts after the block's list of them. */
  constructor(content: Uint8Array, first: number, origins?: readonly MessageOrigin[]) {
    const parts = new PbfReader(content);
    this.seq = first;
    this.#origins = origins ?? readOrigins(parts.readString());
    this.#details = new PbfReader(parts.readBytes());
    this.#payloads = new PbfReader(parts.readBytes());
    const { buf, length } = this.#payloads;
    // Not a Buffer, whose methods differ from those that formats expect.
    this.#bytes = new Uint8Array(buf.buffer, buf.byteOffset, length);
  }

  get isAtEnd(): boolean {
    return this.#details.pos >= this.#details.length;
  }

  next(): Message {
    const details = this.#details;
    const origin = this.#origins[details.readVarint()] as MessageOrigin;
    const flags = details.readVarint();
    this.#receivedAt += details.readSVarint();
    const length = this.#payloads.readVarint();
    const start = this.#payloads.pos;
    this.#payloads.pos += length;
    return {
      seq: this.seq++,
      origin,
      payload: new ByteRange(this.#bytes, start, start + length),
      qos: (flags & QOS) as Qos,
      receivedAt: this.#receivedAt,
      sharesTime: (flags & SHARES_TIME) !== 0,
      gapBefore: flags >> GAP_SHIFT === 0 ? undefined : (flags >> GAP_SHIFT) - 1,
      replayOf: flags & REPLAY ? details.readVarint() : undefined,
    };
  }

  /** The next message, without moving on. */
  peek(): Message {
    const before = [this.seq, this.#receivedAt, this.#details.pos, this.#payloads.pos] as const;
    const message = this.next();
    [this.seq, this.#receivedAt, this.#details.pos, this.#payloads.pos] = before;
    return message;
  }
}
