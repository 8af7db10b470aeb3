/**
 * The `msgpack` format. It is read here, because the reference library has no limit on nesting, allocates whatever a
 * header claims, and does not tell a float32 from a float64. The tests compare the two.
 */
import { PayloadError } from "../../model/problem.ts";
import { decodeText } from "../../util/text.ts";
import {
  BinaryReader,
  BinaryScalarReader,
  dateScalar,
  float32Scalar,
  float64Scalar,
  integerScalar,
} from "./binary-values.ts";
import type { DocumentFormat } from "./contract.ts";
import type { DocumentNode, Scalar } from "./document.ts";

const TIMESTAMP_EXTENSION = -1;
/** Up to this length, a loop makes ASCII text faster than a decoder does. */
const SHORT_TEXT = 24;

export const msgpack: DocumentFormat = {
  kind: "documents",
  name: "msgpack",
  decoder: () => decodeMsgpack,
  findSpans: new BinaryScalarReader((bytes) => new MsgpackReader(bytes)).findSpans,
};

/** Throws PayloadError. */
export function decodeMsgpack(payload: Uint8Array): DocumentNode[] {
  return new MsgpackReader(payload).documents();
}

class MsgpackReader extends BinaryReader {
  position = 0;
  readonly #view: DataView;

  constructor(bytes: Uint8Array) {
    super("MessagePack", bytes);
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  protected seek(position: number): void {
    this.position = position;
  }

  /** The first byte gives the type. Types that differ only in size have consecutive bytes, each twice the size. */
  protected value(depth: number): DocumentNode {
    const first = this.#unsigned(1);
    if (first <= 0x7f) return first;
    if (first <= 0x8f) return this.map(first - 0x80, depth);
    if (first <= 0x9f) return this.list(first - 0x90, depth);
    if (first <= 0xbf) return this.#text(first - 0xa0);
    if (first === 0xc0) return null;
    if (first === 0xc1) throw this.error(`byte ${this.position} is C1, which starts no value`);
    if (first <= 0xc3) return first === 0xc3;
    if (first <= 0xc6) return this.#slice(this.#unsigned(1 << (first - 0xc4)));
    if (first <= 0xc9) return this.#extension(this.#unsigned(1 << (first - 0xc7)));
    if (first === 0xca) return float32Scalar(this.#view.getFloat32(this.#take(4)));
    if (first === 0xcb) return float64Scalar(this.#view.getFloat64(this.#take(8)));
    if (first <= 0xce) return this.#unsigned(1 << (first - 0xcc));
    if (first === 0xcf) return integerScalar(this.#view.getBigUint64(this.#take(8)));
    if (first <= 0xd2) return this.#signed(1 << (first - 0xd0));
    if (first === 0xd3) return integerScalar(this.#view.getBigInt64(this.#take(8)));
    if (first <= 0xd8) return this.#extension(1 << (first - 0xd4));
    if (first <= 0xdb) return this.#text(this.#unsigned(1 << (first - 0xd9)));
    if (first <= 0xdd) return this.list(this.#unsigned(2 << (first - 0xdc)), depth);
    if (first <= 0xdf) return this.map(this.#unsigned(2 << (first - 0xde)), depth);
    return first - 0x100;
  }

  /** Steps over some bytes, and gives where they start. */
  #take(length: number): number {
    const start = this.position;
    if (length > this.bytes.length - start) throw this.cutShort();
    this.position += length;
    return start;
  }

  #unsigned(length: number): number {
    const at = this.#take(length);
    if (length === 1) return this.#view.getUint8(at);
    return length === 2 ? this.#view.getUint16(at) : this.#view.getUint32(at);
  }

  #signed(length: number): number {
    const unusedBits = 32 - 8 * length;
    return (this.#unsigned(length) << unusedBits) >> unusedBits;
  }

  #slice(length: number): Uint8Array {
    return this.bytes.subarray(this.#take(length), this.position);
  }

  #text(length: number): string {
    const start = this.#take(length);
    let text = "";
    for (let at = start; at < this.position; at++) {
      const code = this.bytes[at] as number;
      if (code > 0x7f || length > SHORT_TEXT) return decodeText(this.bytes.subarray(start, this.position));
      text += String.fromCharCode(code);
    }
    return text;
  }

  #extension(length: number): Scalar {
    const type = this.#signed(1);
    const at = this.#take(length);
    if (type !== TIMESTAMP_EXTENSION) {
      throw new PayloadError(`the MessagePack has a value of extension type ${type}; a plug-in can read it`);
    }
    const view = this.#view;
    if (length === 4) return this.#date(BigInt(view.getUint32(at)), 0);
    if (length === 8) return this.#date(BigInt.asUintN(34, view.getBigUint64(at)), view.getUint32(at) >>> 2);
    if (length === 12) return this.#date(view.getBigInt64(at + 4), view.getUint32(at));
    throw this.error(`a timestamp has ${length} bytes`);
  }

  #date(seconds: bigint, nanos: number): Scalar {
    if (nanos >= 1e9) throw this.error(`a timestamp has ${nanos} nanoseconds`);
    return dateScalar(seconds * 10n ** 9n + BigInt(nanos));
  }
}
