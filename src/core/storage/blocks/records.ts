import { Buffer } from "node:buffer";
import { PbfReader, PbfWriter } from "pbf";
import type { Message, MessageOrigin, Qos } from "../../model/message.ts";
import { ByteRange } from "../../util/byte-ranges.ts";
import type { Writable } from "../../util/writable.ts";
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
    const flags = qos | (sharesTime ? SHARES_TIME : 0) | (replayOf === undefined ? 0 : REPLAY);
    this.#add(origin, payload, receivedAt, flags | ((gapBefore + 1) << GAP_SHIFT));
    if (replayOf !== undefined) this.#details.writeVarint(replayOf);
  }

  /** For a new message, which has no object yet. A gap of 0 means that it shares its time with the topic's last. */
  addArrival(origin: MessageOrigin, payload: ByteRange, qos: Qos, receivedAt: number, gapBefore: number): void {
    this.#add(origin, payload, receivedAt, qos | (gapBefore === 0 ? SHARES_TIME : 0) | ((gapBefore + 1) << GAP_SHIFT));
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

  #add(origin: MessageOrigin, payload: ByteRange, receivedAt: number, flags: number): void {
    const details = this.#details;
    details.writeVarint(this.#origins.add(origin));
    details.writeVarint(flags);
    details.writeSVarint(receivedAt - this.#lastTime);
    this.#lastTime = receivedAt;
    this.count++;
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

/** A place in a block. Messages are made only when they are asked for, since a block may have thousands. */
export class RecordCursor {
  /** The `seq` of the next message. */
  seq: number;
  readonly #origins: readonly MessageOrigin[];
  readonly #details: PbfReader;
  readonly #payloads: PbfReader;
  readonly #bytes: Uint8Array;
  #receivedAt = 0;
  /** What `#stepBack` needs to undo the last message. */
  #timeStep = 0;
  #detailsBefore = 0;
  #payloadsBefore = 0;

  /** `origins` are those of the block, if the caller has them. */
  constructor(content: Uint8Array, first: number, origins?: readonly MessageOrigin[]) {
    const parts = new PbfReader(content);
    this.seq = first;
    if (origins) parts.readBytes();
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
    return this.#readInto(this.#blankMessage());
  }

  /** The next message, without moving on. */
  peek(): Message {
    const message = this.next();
    this.#stepBack();
    return message;
  }

  /** Moves on, at most to `to`, while `take` returns true. It gets the same object each time, and must not keep it. */
  lend(to: number, take: (message: Message) => boolean): void {
    const message = this.#blankMessage();
    while (this.seq < to && !this.isAtEnd) {
      if (take(this.#readInto(message))) continue;
      this.#stepBack();
      return;
    }
  }

  skipTo(seq: number): void {
    this.lend(seq, () => true);
  }

  #blankMessage(): Writable<Message> {
    return {
      seq: 0,
      origin: this.#origins[0] as MessageOrigin,
      payload: new ByteRange(this.#bytes, 0, 0),
      qos: 0,
      receivedAt: this.#receivedAt,
      sharesTime: false,
      gapBefore: undefined,
      replayOf: undefined,
    };
  }

  #readInto(message: Writable<Message>): Message {
    const details = this.#details;
    const payloads = this.#payloads;
    this.#detailsBefore = details.pos;
    this.#payloadsBefore = payloads.pos;
    message.seq = this.seq++;
    message.origin = this.#origins[details.readVarint()] as MessageOrigin;
    const flags = details.readVarint();
    this.#timeStep = details.readSVarint();
    this.#receivedAt += this.#timeStep;
    message.qos = (flags & QOS) as Qos;
    message.receivedAt = this.#receivedAt;
    message.sharesTime = (flags & SHARES_TIME) !== 0;
    message.gapBefore = flags >> GAP_SHIFT === 0 ? undefined : (flags >> GAP_SHIFT) - 1;
    message.replayOf = flags & REPLAY ? details.readVarint() : undefined;
    const length = payloads.readVarint();
    message.payload.moveTo(this.#bytes, payloads.pos, payloads.pos + length);
    payloads.pos += length;
    return message;
  }

  #stepBack(): void {
    this.seq--;
    this.#receivedAt -= this.#timeStep;
    this.#details.pos = this.#detailsBefore;
    this.#payloads.pos = this.#payloadsBefore;
  }
}
