/**
 * WebSocket frames (RFC 6455), as a byte stream. MQTT ignores where a WebSocket message ends, so payload is passed on
 * as it arrives. Libraries gather each message first, in memory that the broker's budget could not see or limit.
 */
import { randomFillSync } from "node:crypto";

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
export const CloseCode = { normal: 1000, protocolError: 1002, unsupportedData: 1003 } as const;

const FINAL = 0x80;
const MASKED = 0x80;
const MAX_CONTROL_BYTES = 125;
const MAX_HEADER_BYTES = 14;
/** The values of the length field that announce a longer field. */
const TWO_BYTE_LENGTH = 126;
const EIGHT_BYTE_LENGTH = 127;

/** A client masks its frames, and a server does not. */
export function encodeFrame(opcode: number, payload: Uint8Array, isMasked: boolean): Uint8Array {
  const { length } = payload;
  const lengthBytes = length < TWO_BYTE_LENGTH ? 0 : length <= 0xffff ? 2 : 8;
  const start = 2 + lengthBytes + (isMasked ? 4 : 0);
  const frame = Buffer.allocUnsafe(start + length);
  frame[0] = FINAL | opcode;
  frame[1] =
    (isMasked ? MASKED : 0) | (lengthBytes === 0 ? length : lengthBytes === 2 ? TWO_BYTE_LENGTH : EIGHT_BYTE_LENGTH);
  if (lengthBytes === 2) frame.writeUInt16BE(length, 2);
  if (lengthBytes === 8) frame.writeBigUInt64BE(BigInt(length), 2);
  frame.set(payload, start);
  if (isMasked) {
    const mask = randomFillSync(frame.subarray(start - 4, start));
    for (let at = 0; at < length; at++) frame[start + at] = (payload[at] ?? 0) ^ (mask[at & 3] ?? 0);
  }
  return frame;
}

/** What one chunk of input held. */
export interface FrameContents {
  /** The payload of its data frames, joined. */
  readonly data: Uint8Array;
  /** The payload of its last ping. */
  readonly ping: Uint8Array | undefined;
  /** The connection must be closed with this code. Nothing more may be read. */
  readonly closeCode: number | undefined;
}

export class WebSocketFrameReader {
  readonly #expectsMask: boolean;
  readonly #header = Buffer.alloc(MAX_HEADER_BYTES);
  #headerBytes = 0;
  /** The payload bytes of this frame that were read, and those still to come. */
  #read = 0;
  #left = 0;
  #control: Uint8Array | undefined;
  #isInMessage = false;

  constructor(expectsMask: boolean) {
    this.#expectsMask = expectsMask;
  }

  /** Overwrites the chunk: the data is moved to its start. */
  read(chunk: Uint8Array): FrameContents {
    let ping: Uint8Array | undefined;
    let closeCode: number | undefined;
    let dataBytes = 0;
    for (let at = 0; at < chunk.length && closeCode === undefined; ) {
      if (this.#left === 0) {
        this.#header[this.#headerBytes++] = chunk[at++] ?? 0;
        if (this.#headerBytes < this.#headerSize()) continue;
        closeCode = this.#startFrame();
        if (closeCode !== undefined) break;
      }
      const count = Math.min(this.#left, chunk.length - at);
      this.#copyPayload(chunk, at, count, this.#control ?? chunk, this.#control ? this.#read : dataBytes);
      if (!this.#control) dataBytes += count;
      at += count;
      if (this.#left > 0) continue;
      const opcode = this.#header.readUInt8(0) & 0x0f;
      if (opcode === Opcode.ping) ping = this.#control;
      if (opcode === Opcode.close) closeCode = CloseCode.normal;
      this.#headerBytes = 0;
    }
    return { data: chunk.subarray(0, dataBytes), ping, closeCode };
  }

  #headerSize(): number {
    if (this.#headerBytes < 2) return 2;
    const second = this.#header.readUInt8(1);
    const length = second & ~MASKED;
    return 2 + (length === TWO_BYTE_LENGTH ? 2 : length === EIGHT_BYTE_LENGTH ? 8 : 0) + (second & MASKED ? 4 : 0);
  }

  /** Reads a whole header. Returns a close code if it breaks a rule. */
  #startFrame(): number | undefined {
    const header = this.#header;
    const [first, second] = [header.readUInt8(0), header.readUInt8(1)];
    let length = second & ~MASKED;
    if (length === EIGHT_BYTE_LENGTH) length = Number(header.readBigUInt64BE(2));
    else if (length === TWO_BYTE_LENGTH) length = header.readUInt16BE(2);
    // The reserved bits stay in the opcode, so a frame that sets one matches no case.
    const opcode = first & ~FINAL;
    const isFinal = (first & FINAL) !== 0;
    if (opcode === Opcode.text) return CloseCode.unsupportedData; // [MQTT-6.0.0-1]
    const isData = opcode === (this.#isInMessage ? Opcode.continuation : Opcode.binary);
    const isControl = opcode >= Opcode.close && opcode <= Opcode.pong && isFinal && length <= MAX_CONTROL_BYTES;
    const isMasked = (second & MASKED) !== 0;
    if ((!isData && !isControl) || isMasked !== this.#expectsMask || !Number.isSafeInteger(length)) {
      return CloseCode.protocolError;
    }
    if (isData) this.#isInMessage = !isFinal;
    this.#control = isControl ? new Uint8Array(length) : undefined;
    this.#read = 0;
    this.#left = length;
    return undefined;
  }

  #copyPayload(chunk: Uint8Array, from: number, count: number, target: Uint8Array, to: number): void {
    if (this.#expectsMask) {
      const [header, maskAt, phase] = [this.#header, this.#headerBytes - 4, this.#read % 4];
      for (let at = 0; at < count; at++) {
        target[to + at] = (chunk[from + at] ?? 0) ^ (header[maskAt + ((phase + at) & 3)] ?? 0);
      }
    } else if (target === chunk) chunk.copyWithin(to, from, from + count);
    else target.set(chunk.subarray(from, from + count), to);
    this.#read += count;
    this.#left -= count;
  }
}
