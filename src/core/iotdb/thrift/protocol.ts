import type { Buffer } from "node:buffer";
import type { ByteReader, ByteWriter } from "./bytes.ts";

/** Thrift's type ids, as the binary protocol writes them. */
export const TYPE = {
  bool: 2,
  byte: 3,
  double: 4,
  i16: 6,
  i32: 8,
  i64: 10,
  binary: 11,
  struct: 12,
  map: 13,
  set: 14,
  list: 15,
} as const;

export const MESSAGE = { call: 1, reply: 2, exception: 3 } as const;

export interface MessageHeader {
  readonly name: string;
  readonly kind: number;
  readonly sequence: number;
}

export interface FieldHeader {
  readonly id: number;
  readonly type: number;
}

export interface ListHeader {
  readonly type: number;
  readonly size: number;
}

export interface MapHeader extends ListHeader {
  readonly keyType: number;
}

export interface ThriftEncoder {
  message(header: MessageHeader): void;
  /** `previousId` is that of the struct's field before, or 0. */
  field(id: number, type: number, previousId: number): void;
  stop(): void;
  list(type: number, size: number): void;
  map(keyType: number, type: number, size: number): void;
  bool(value: boolean): void;
  byte(value: number): void;
  i16(value: number): void;
  i32(value: number): void;
  i64(value: bigint): void;
  binary(value: string | Uint8Array): void;
}

export interface ThriftDecoder {
  message(): MessageHeader;
  /** Undefined at the end of a struct. */
  field(previousId: number): FieldHeader | undefined;
  list(): ListHeader;
  map(): MapHeader;
  bool(): boolean;
  byte(): number;
  i16(): number;
  i32(): number;
  i64(): bigint;
  binary(): Buffer;
}

/** One of Thrift's encodings of values as bytes. */
export interface ThriftProtocol {
  encoder(output: ByteWriter): ThriftEncoder;
  decoder(input: ByteReader): ThriftDecoder;
}
