import { Buffer } from "node:buffer";

const TWO_32 = 2 ** 32;
const SHORT_TEXT = 40;

/** The bytes are not what the protocol allows here. */
export class MalformedError extends Error {
  override name = "MalformedError";
}

/** A big-endian buffer that grows, and that can be used again. */
export class ByteWriter {
  length = 0;
  #bytes = Buffer.from(new ArrayBuffer(1024));
  #memory = this.#bytes.buffer;
  #view = new DataView(this.#memory);

  byte(value: number): void {
    const at = this.#reserve(1);
    this.#view.setUint8(at, value);
  }

  i16(value: number): void {
    const at = this.#reserve(2);
    this.#view.setInt16(at, value);
  }

  i32(value: number): void {
    const at = this.#reserve(4);
    this.#view.setInt32(at, value);
  }

  i64(value: number | bigint): void {
    const at = this.#reserve(8);
    if (typeof value === "bigint") {
      this.#view.setBigInt64(at, value);
    } else {
      this.#view.setInt32(at, Math.floor(value / TWO_32));
      this.#view.setUint32(at + 4, value >>> 0);
    }
  }

  f32(value: number): void {
    const at = this.#reserve(4);
    this.#view.setFloat32(at, value);
  }

  f64(value: number): void {
    const at = this.#reserve(8);
    this.#view.setFloat64(at, value);
  }

  raw(bytes: Uint8Array): void {
    const at = this.#reserve(bytes.length);
    this.#bytes.set(bytes, at);
  }

  /** A 32-bit length, then the bytes. Text goes as UTF-8. */
  sized(value: string | Uint8Array): void {
    if (typeof value === "string") {
      const at = this.#reserve(4 + value.length * 3);
      const size = this.#writeText(value, at + 4);
      this.#view.setInt32(at, size);
      this.length = at + 4 + size;
    } else {
      this.i32(value.length);
      this.raw(value);
    }
  }

  patchI32(at: number, value: number): void {
    this.#view.setInt32(at, value);
  }

  /** What was written from `start` on. It is valid until `length` is set back. */
  since(start: number): Uint8Array {
    return new Uint8Array(this.#memory, start, this.length - start);
  }

  /** For a short name, a loop is several times cheaper than a call into the runtime. */
  #writeText(text: string, at: number): number {
    if (text.length > SHORT_TEXT) return this.#bytes.write(text, at);
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return this.#bytes.write(text, at);
      this.#bytes[at + index] = code;
    }
    return text.length;
  }

  #reserve(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.#bytes.length) {
      this.#memory = new ArrayBuffer(Math.max(this.length, this.#bytes.length * 2));
      const larger = Buffer.from(this.#memory);
      larger.set(this.#bytes);
      this.#bytes = larger;
      this.#view = new DataView(this.#memory);
    }
    return at;
  }
}

/** Reads big-endian values, and throws MalformedError past the end. */
export class ByteReader {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  byte(): number {
    return this.#bytes[this.#take(1)] as number;
  }

  i16(): number {
    return this.#bytes.readInt16BE(this.#take(2));
  }

  i32(): number {
    return this.#bytes.readInt32BE(this.#take(4));
  }

  i64(): bigint {
    return this.#bytes.readBigInt64BE(this.#take(8));
  }

  f32(): number {
    return this.#bytes.readFloatBE(this.#take(4));
  }

  f64(): number {
    return this.#bytes.readDoubleBE(this.#take(8));
  }

  raw(size: number): Buffer {
    return this.#bytes.subarray(this.#take(size), this.#at);
  }

  #take(size: number): number {
    if (size < 0 || size > this.remaining) throw new MalformedError("a value runs past the end of its frame");
    this.#at += size;
    return this.#at - size;
  }
}
