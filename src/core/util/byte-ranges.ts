/** Works on parts of a byte array without making strings or views, which are slow to create. */
import { Buffer } from "node:buffer";

export class ByteRange {
  /** The whole array that it is a part of. */
  bytes: Uint8Array;
  start: number;
  length: number;

  constructor(bytes: Uint8Array, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.start = start;
    this.length = end - start;
  }

  /** Only for the owner of a range that is used again for each message. */
  moveTo(bytes: Uint8Array, start: number, end: number): void {
    this.bytes = bytes;
    this.start = start;
    this.length = end - start;
  }

  get firstByte(): number | undefined {
    return this.length > 0 ? this.bytes[this.start] : undefined;
  }

  view(): Uint8Array {
    return this.bytes.subarray(this.start, this.start + this.length);
  }

  hash(seed: number): number {
    return hashBytes(seed, this.bytes, this.start, this.start + this.length);
  }

  copyTo(target: Uint8Array, at: number): void {
    Buffer.prototype.copy.call(this.bytes, target, at, this.start, this.start + this.length);
  }
}

export const NO_BYTES = new ByteRange(new Uint8Array());

/** FNV-1a, cut to what the engines keep as a small integer. */
export function hashBytes(seed: number, bytes: Uint8Array, start: number, end: number): number {
  let value = Math.imul(seed, 0x9e3779b1);
  for (let at = start; at < end; at++) value = Math.imul(value ^ (bytes[at] ?? 0), 0x01000193);
  return value >>> 2;
}

/** Equal to `hashBytes` if the text has one character for each byte. */
export function hashText(seed: number, text: string): number {
  let value = Math.imul(seed, 0x9e3779b1);
  for (let at = 0; at < text.length; at++) value = Math.imul(value ^ text.charCodeAt(at), 0x01000193);
  return value >>> 2;
}

/** Whether the bytes equal `spelling`, which has one character for each byte. */
export function equalsSpelling(spelling: string, bytes: Uint8Array, start: number, end: number): boolean {
  if (spelling.length !== end - start) return false;
  for (let at = start; at < end; at++) if (spelling.charCodeAt(at - start) !== bytes[at]) return false;
  return true;
}
