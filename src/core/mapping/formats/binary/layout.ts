/** Compiles a route's `layout`, such as `ts:u32be,t:i16le,-:u8,kw:f32cdab`, into a reader for each field. */
import { MAX_COLUMNS, quoted } from "../../../model/limits.ts";
import { PayloadError } from "../../../model/problem.ts";
import { decodeText } from "../../../util/text.ts";
import { float32Scalar, float64Scalar, integerScalar } from "../binary-values.ts";
import type { Scalar } from "../document.ts";

/** Reads one field of the record that starts at `record`. */
type ReadField = (bytes: Uint8Array, record: number) => Scalar;

export interface Layout {
  /** Bytes in one record. */
  readonly size: number;
  readonly fields: readonly { readonly name: string; readonly read: ReadField }[];
  /** Where a record has the Modbus checksum of the bytes before it. */
  readonly checksumAt: number | undefined;
  /** It has a number of several bytes and no text, so its records are very unlikely to look like text. */
  readonly isNumeric: boolean;
}

const SKIPPED = "-";
const NUMBER = /^(?:([ui])(8|16|24|32|40|48|56|64)|(f)(32|64))([a-hl]*)$/;
const BITS = /^(?:bit(\d+)|bits(\d+)-(\d+))$/;
const RUN = /^(text|bytes)([1-9]\d{0,4})$/;
const TYPES = "u8, i16be, u32le, f32cdab, f64be, bit0, bits4-7, text8, bytes2 or crc16modbus";
const LETTERS = "abcdefgh";

/** A number's bytes are gathered here, with the most significant first. */
const gathered = new DataView(new ArrayBuffer(8));

/** Throws PayloadError, which says what is wrong with the text. */
export function compileLayout(written: string): Layout {
  const fields: { name: string; read: ReadField }[] = [];
  const names = new Set<string>();
  let size = 0;
  let checksumAt: number | undefined;
  /** Where the bytes are of the integer that bit fields read. */
  let integer: number[] | undefined;
  for (const entry of written.replace(/,\s*$/, "").split(",")) {
    const colon = entry.lastIndexOf(":");
    const name = entry.slice(0, Math.max(0, colon)).trim();
    const type = entry
      .slice(colon + 1)
      .trim()
      .toLowerCase();
    const fail = (fault: string): never => {
      throw new PayloadError(`${quoted(entry.trim())} ${fault}`);
    };
    if (name === "") fail("is not name:type, such as t:i16be");
    if (names.has(name)) fail("repeats a name");
    const [number, bits, run] = [NUMBER.exec(type), BITS.exec(type), RUN.exec(type)];
    let read: ReadField | undefined;
    if (bits) {
      const [low = 0, high = 0] = [bits[1] ?? bits[2], bits[1] ?? bits[3]].map(Number).sort((a, b) => a - b);
      const word = integer ?? fail("must follow the integer that holds its bits, as in -:u16be,run:bit0");
      if (high >= 8 * word.length) fail(`is outside its integer, whose bits are 0 to ${8 * word.length - 1}`);
      read = bitReader(word, low, high, bits[1] !== undefined);
    } else if (number) {
      const [, kind = "f", width = number[4], , , order = ""] = number;
      const offsets = byteOrder(Number(width) / 8, order) ?? fail(orderFault(Number(width) / 8));
      const positions = offsets.map((offset) => size + offset);
      read = numberReader(kind, positions);
      integer = kind === "f" ? undefined : positions;
      size += positions.length;
    } else if (run) {
      read = runReader(size, Number(run[2]), run[1] === "text");
      integer = undefined;
      size += Number(run[2]);
    } else if (type === "crc16modbus" && checksumAt === undefined) {
      checksumAt = size;
      integer = undefined;
      size += 2;
    } else fail(`has no type that can be used here; types are written like ${TYPES}`);
    if (!read || name === SKIPPED) continue;
    names.add(name);
    if (fields.push({ name, read }) > MAX_COLUMNS) fail(`is past the limit of ${MAX_COLUMNS} fields`);
  }
  if (fields.length === 0) throw new PayloadError("it names no field");
  const isNumeric = /:\s*[uif]\d\d/i.test(written) && !/:\s*(text|bytes)\d/i.test(written);
  return { size, fields, checksumAt, isNumeric };
}

/**
 * Where each byte of a number is, from the most significant one. Letters give the bytes in the order in which they are
 * sent, with `a` as the most significant. Modbus manuals use the four-letter orders for 64 bits too.
 */
function byteOrder(length: number, order: string): number[] | undefined {
  const forward = Array.from({ length }, (_, index) => index);
  const isWords = length % 2 === 0 && length >= 4;
  if (order === "be" || (length === 1 && order === "") || (isWords && order === "abcd")) return forward;
  if (order === "le" || (isWords && order === "dcba")) return forward.reverse();
  if (isWords && order === "badc") return forward.map((index) => index ^ 1);
  if (isWords && order === "cdab") return forward.map((index) => (length - 1 - index) ^ 1);
  if ([...order].sort().join("") !== LETTERS.slice(0, length)) return undefined;
  return forward.map((index) => order.indexOf(LETTERS.charAt(index)));
}

function orderFault(length: number): string {
  const words = length % 2 === 0 && length >= 4 ? ", or a Modbus word order: abcd, cdab, badc or dcba" : "";
  return `must end in its byte order: be or le${words}`;
}

/** Puts the bytes at the start of `gathered`. What is after them is left from earlier numbers. */
function gather(bytes: Uint8Array, record: number, positions: readonly number[]): DataView {
  for (let index = 0; index < positions.length; index++) {
    gathered.setUint8(index, bytes[record + (positions[index] as number)] as number);
  }
  return gathered;
}

function numberReader(kind: string, positions: readonly number[]): ReadField {
  const width = 8 * positions.length;
  const read =
    (from: (view: DataView) => Scalar): ReadField =>
    (bytes, record) =>
      from(gather(bytes, record, positions));
  if (kind === "f") {
    return read((view) => (width === 32 ? float32Scalar(view.getFloat32(0)) : float64Scalar(view.getFloat64(0))));
  }
  if (width <= 32) {
    return read((view) => (kind === "i" ? view.getInt32(0) >> (32 - width) : view.getUint32(0) >>> (32 - width)));
  }
  const shift = BigInt(64 - width);
  return read((view) => integerScalar((kind === "i" ? view.getBigInt64(0) : view.getBigUint64(0)) >> shift));
}

/** Bit 0 is the least significant. */
function bitReader(positions: readonly number[], low: number, high: number, isFlag: boolean): ReadField {
  const shift = BigInt(64 - 8 * positions.length + low);
  return (bytes, record) => {
    const bits = BigInt.asUintN(high - low + 1, gather(bytes, record, positions).getBigUint64(0) >> shift);
    return isFlag ? bits === 1n : integerScalar(bits);
  };
}

/** Text ends at its first NUL, and may be padded with spaces. */
function runReader(start: number, length: number, isText: boolean): ReadField {
  return (bytes, record) => {
    const run = bytes.subarray(record + start, record + start + length);
    if (!isText) return run;
    const end = run.indexOf(0);
    return decodeText(end < 0 ? run : run.subarray(0, end)).trim() || null;
  };
}
