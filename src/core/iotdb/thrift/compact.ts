import { Buffer } from "node:buffer";
import { type ByteReader, type ByteWriter, MalformedError } from "./bytes.ts";
import { type ThriftDecoder, type ThriftEncoder, type ThriftProtocol, TYPE } from "./protocol.ts";

const PROTOCOL_ID = 0x82;
const VERSION = 1;
const TRUE = 1;
const FALSE = 2;
const LONG_LIST = 15;

/** By compact type id. */
const TYPES: readonly number[] = [
  0,
  TYPE.bool,
  TYPE.bool,
  TYPE.byte,
  TYPE.i16,
  TYPE.i32,
  TYPE.i64,
  TYPE.double,
  TYPE.binary,
  TYPE.list,
  TYPE.set,
  TYPE.map,
  TYPE.struct,
];

function encoder(output: ByteWriter): ThriftEncoder {
  /** A boolean field's value is a part of its header, so the header waits for it. */
  let boolField: { id: number; previousId: number } | undefined;

  function varint(value: number): void {
    let rest = value >>> 0;
    for (; rest > 0x7f; rest >>>= 7) output.byte(rest | 0x80);
    output.byte(rest);
  }
  function i32(value: number): void {
    varint((value << 1) ^ (value >> 31));
  }
  function header(id: number, compactType: number, previousId: number): void {
    const isNear = id > previousId && id - previousId <= 15;
    output.byte(isNear ? ((id - previousId) << 4) | compactType : compactType);
    if (!isNear) i32(id);
  }
  function binary(value: string | Uint8Array): void {
    const bytes = typeof value === "string" ? Buffer.from(value) : value;
    varint(bytes.length);
    output.raw(bytes);
  }

  return {
    message({ name, kind, sequence }) {
      output.byte(PROTOCOL_ID);
      output.byte((kind << 5) | VERSION);
      varint(sequence);
      binary(name);
    },
    field(id, type, previousId) {
      if (type === TYPE.bool) boolField = { id, previousId };
      else header(id, TYPES.indexOf(type), previousId);
    },
    stop: () => output.byte(0),
    list(type, size) {
      output.byte((Math.min(size, LONG_LIST) << 4) | TYPES.indexOf(type));
      if (size >= LONG_LIST) varint(size);
    },
    map(keyType, type, size) {
      varint(size);
      if (size > 0) output.byte((TYPES.indexOf(keyType) << 4) | TYPES.indexOf(type));
    },
    bool(value) {
      if (boolField) header(boolField.id, value ? TRUE : FALSE, boolField.previousId);
      else output.byte(value ? TRUE : FALSE);
      boolField = undefined;
    },
    byte: (value) => output.byte(value),
    i16: i32,
    i32,
    i64(value) {
      let rest = BigInt.asUintN(64, (value << 1n) ^ (value >> 63n));
      for (; rest > 0x7fn; rest >>= 7n) output.byte(Number(rest & 0x7fn) | 0x80);
      output.byte(Number(rest));
    },
    binary,
  };
}

function decoder(input: ByteReader): ThriftDecoder {
  let boolOfField: boolean | undefined;

  function varint(): bigint {
    let value = 0n;
    for (let shift = 0n; shift < 70n; shift += 7n) {
      const byte = input.byte();
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new MalformedError("an integer has more than 64 bits");
  }
  function i64(): bigint {
    const zigzag = varint();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }
  const i32 = (): number => Number(i64());
  const binary = (): Buffer => input.raw(Number(varint()));
  const typeOf = (bits: number): number => TYPES[bits & 15] ?? 0;

  return {
    message() {
      if (input.byte() !== PROTOCOL_ID) throw new MalformedError("it is not in Thrift's compact protocol");
      return { kind: input.byte() >> 5, sequence: Number(varint()), name: binary().toString() };
    },
    field(previousId) {
      const head = input.byte();
      if (head === 0) return undefined;
      const type = typeOf(head);
      if (type === TYPE.bool) boolOfField = (head & 15) === TRUE;
      return { type, id: head >> 4 ? previousId + (head >> 4) : i32() };
    },
    list() {
      const head = input.byte();
      return { type: typeOf(head), size: head >> 4 === LONG_LIST ? Number(varint()) : head >> 4 };
    },
    map() {
      const size = Number(varint());
      const types = size > 0 ? input.byte() : 0;
      return { keyType: typeOf(types >> 4), type: typeOf(types), size };
    },
    bool() {
      const value = boolOfField ?? input.byte() === TRUE;
      boolOfField = undefined;
      return value;
    },
    byte: () => input.byte(),
    i16: i32,
    i32,
    i64,
    binary,
  };
}

/** Thrift's compact protocol, which IoTDB's settings call "Thrift compression". */
export const compactProtocol: ThriftProtocol = { encoder, decoder };
