import { Buffer } from "node:buffer";
import { PbfReader, PbfWriter } from "pbf";
import type { Message, MessageOrigin, Qos, Realm } from "../../model/message.ts";
import { ByteRange } from "../../util/byte-ranges.ts";
import { RecentlyUsedMap } from "../../util/recently-used-map.ts";

const QOS = 0b0011;
const SHARES_TIME = 0b0100;
const REPLAY = 0b1000;
/** The bits from here on hold `gapBefore` plus one, or 0 if it is not known. */
const GAP_SHIFT = 4;
/** About what a message costs in memory besides its payload. */
const OVERHEAD_BYTES = 16;
const MAX_LENGTH_BYTES = 5;
const MAX_KNOWN_LINE = 512;

export type NewMessage = Omit<Message, "seq">;

type OriginFields = [
  topic: string,
  clientId: string,
  username: string,
  realm: Realm,
  forbidden: boolean,
  unusable?: MessageOrigin["unusable"],
];

const lines = new WeakMap<MessageOrigin, string>();

function lineOf(origin: MessageOrigin): string {
  let line = lines.get(origin);
  if (line === undefined) {
    const { topic, clientId, username, realm, forbidden, unusable } = origin;
    const fields: OriginFields = [topic, clientId, username, realm, forbidden];
    line = JSON.stringify(unusable ? [...fields, unusable] : fields);
    lines.set(origin, line);
  }
  return line;
}

function linesIn(text: string): string[] {
  return text === "" ? [] : text.split("\n");
}

/** Gathers messages into a block's content: their origins, then their details, then their payloads. */
export class RecordWriter {
  count = 0;
  /** The origins of this block, in the order in which it lists them. */
  origins: MessageOrigin[] = [];
  readonly #indexes = new Map<string, number>();
  #details = new PbfWriter();
  #payloads = new PbfWriter();
  #originBytes = 0;
  #lastTime = 0;
  #lastOrigin: MessageOrigin | undefined;
  #lastIndex = 0;

  get bytes(): number {
    return this.#payloads.pos + this.#originBytes + this.count * OVERHEAD_BYTES;
  }

  add({ origin, payload, qos, receivedAt, sharesTime, gapBefore = -1, replayOf }: NewMessage): void {
    const details = this.#details;
    if (origin !== this.#lastOrigin) this.#lastIndex = this.#indexOf(origin);
    this.#lastOrigin = origin;
    details.writeVarint(this.#lastIndex);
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
    const parts = [Buffer.from([...this.#indexes.keys()].join("\n")), this.#details.finish(), this.#payloads.finish()];
    const size = parts.reduce((sum, part) => sum + MAX_LENGTH_BYTES + part.length, 0);
    const content = new PbfWriter(
      buffer && buffer.byteLength >= size ? Buffer.from(buffer) : Buffer.allocUnsafeSlow(size),
    );
    for (const part of parts) content.writeBytes(part);
    // A finished PbfWriter misjudges its capacity, so only its buffer is used again.
    this.#details = new PbfWriter(this.#details.buf);
    this.#payloads = new PbfWriter(this.#payloads.buf);
    this.#indexes.clear();
    this.origins = [];
    this.#lastOrigin = undefined;
    this.count = this.#originBytes = this.#lastTime = 0;
    return content.finish();
  }

  #addPayload(payload: ByteRange): void {
    const payloads = this.#payloads;
    payloads.writeVarint(payload.length);
    payloads.realloc(payload.length);
    payload.copyTo(payloads.buf, payloads.pos);
    payloads.pos += payload.length;
  }

  #indexOf(origin: MessageOrigin): number {
    const line = lineOf(origin);
    let index = this.#indexes.get(line);
    if (index === undefined) {
      index = this.#indexes.size;
      this.#indexes.set(line, index);
      this.origins.push(origin);
      this.#originBytes += line.length;
    }
    return index;
  }
}

/** Reads a block's content back. Messages from one origin share one object, across blocks too. */
export class RecordReader {
  readonly #known = new RecentlyUsedMap<string, MessageOrigin>();

  /** The messages are numbered from `first`, and their payloads are ranges of the content. */
  read(content: Uint8Array, first: number): Message[] {
    const cursor = this.open(content, first);
    const messages: Message[] = [];
    while (!cursor.isAtEnd) messages.push(cursor.next());
    return messages;
  }

  /** The same, one message at a time. `knownOrigins` are the block's origins, if the caller has them. */
  open(content: Uint8Array, first: number, knownOrigins?: readonly MessageOrigin[]): RecordCursor {
    const parts = new PbfReader(content);
    if (knownOrigins) parts.readBytes();
    const origins = knownOrigins ?? linesIn(parts.readString()).map((line) => this.#originOf(line));
    return new RecordCursor(origins, parts, first);
  }

  #originOf(line: string): MessageOrigin {
    const known = this.#known.get(line);
    if (known) return known;
    const [topic, clientId, username, realm, forbidden, unusable] = JSON.parse(line) as OriginFields;
    const origin: MessageOrigin = { topic, clientId, username, realm, forbidden, ...(unusable && { unusable }) };
    // Not keyed by `line` itself, a slice that would keep the block's whole list of origins alive.
    if (line.length <= MAX_KNOWN_LINE) this.#known.set(lineOf(origin), origin);
    return origin;
  }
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

  /** `parts` is at the block's details. */
  constructor(origins: readonly MessageOrigin[], parts: PbfReader, first: number) {
    this.seq = first;
    this.#origins = origins;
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
