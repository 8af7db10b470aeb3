import { MalformedError } from "./bytes.ts";
import { type ThriftDecoder, type ThriftEncoder, TYPE } from "./protocol.ts";

const MAX_DEPTH = 32;

/** How one Thrift type is written and read, in either protocol. */
export interface ThriftCodec<T> {
  readonly type: number;
  write(encoder: ThriftEncoder, value: T): void;
  read(decoder: ThriftDecoder, depth: number): T;
}

export type ValueOf<C> = C extends ThriftCodec<infer T> ? T : never;

export const bool: ThriftCodec<boolean> = {
  type: TYPE.bool,
  write: (to, v) => to.bool(v),
  read: (from) => from.bool(),
};
export const byte: ThriftCodec<number> = { type: TYPE.byte, write: (to, v) => to.byte(v), read: (from) => from.byte() };
export const i16: ThriftCodec<number> = { type: TYPE.i16, write: (to, v) => to.i16(v), read: (from) => from.i16() };
export const i32: ThriftCodec<number> = { type: TYPE.i32, write: (to, v) => to.i32(v), read: (from) => from.i32() };
export const i64: ThriftCodec<bigint> = { type: TYPE.i64, write: (to, v) => to.i64(v), read: (from) => from.i64() };

export const binary: ThriftCodec<Uint8Array> = {
  type: TYPE.binary,
  write: (encoder, value) => encoder.binary(value),
  read: (decoder) => decoder.binary(),
};

export const string: ThriftCodec<string> = {
  type: TYPE.binary,
  write: (encoder, value) => encoder.binary(value),
  read: (decoder) => decoder.binary().toString(),
};

export function list<T>(item: ThriftCodec<T>): ThriftCodec<readonly T[]> {
  return {
    type: TYPE.list,
    write(encoder, items) {
      encoder.list(item.type, items.length);
      for (const value of items) item.write(encoder, value);
    },
    read(decoder, depth) {
      const { type, size } = decoder.list();
      if (size > 0 && type !== item.type) throw new MalformedError("a list holds the wrong type");
      const items: T[] = [];
      while (items.length < size) items.push(item.read(decoder, depth));
      return items;
    },
  };
}

export function mapTo<T>(item: ThriftCodec<T>): ThriftCodec<ReadonlyMap<string, T>> {
  return {
    type: TYPE.map,
    write(encoder, entries) {
      encoder.map(string.type, item.type, entries.size);
      for (const [key, value] of entries) {
        string.write(encoder, key);
        item.write(encoder, value);
      }
    },
    read(decoder, depth) {
      const entries = new Map<string, T>();
      for (let left = decoder.map().size; left > 0; left--) {
        entries.set(string.read(decoder, depth), item.read(decoder, depth));
      }
      return entries;
    },
  };
}

type StructFields = Record<string, readonly [id: number, codec: ThriftCodec<unknown>]>;
type StructValues<F extends StructFields> = { readonly [Name in keyof F]: ValueOf<F[Name][1]> };

/** A struct, by its required and its optional fields. Reading passes over any others. */
export function struct<Required extends StructFields, Optional extends StructFields = Record<never, never>>(
  required: Required,
  optional?: Optional,
): ThriftCodec<StructValues<Required> & Partial<StructValues<Optional>>> {
  const fields = Object.entries({ ...required, ...optional }).map(([name, [id, codec]]) => ({ name, id, codec }));
  const byId = new Map(fields.map((field) => [field.id, field]));
  return {
    type: TYPE.struct,
    write(encoder, values: Record<string, unknown>) {
      let previousId = 0;
      for (const { name, id, codec } of fields) {
        if (values[name] === undefined) continue;
        encoder.field(id, codec.type, previousId);
        codec.write(encoder, values[name]);
        previousId = id;
      }
      encoder.stop();
    },
    read(decoder, depth) {
      if (depth > MAX_DEPTH) throw new MalformedError("its values are nested too deeply");
      const values: Record<string, unknown> = {};
      for (let header = decoder.field(0); header; header = decoder.field(header.id)) {
        const field = byId.get(header.id);
        if (field?.codec.type === header.type) values[field.name] = field.codec.read(decoder, depth + 1);
        else skip(decoder, header.type, depth + 1);
      }
      for (const name in required) if (!(name in values)) throw new MalformedError(`the field ${name} is missing`);
      return values as StructValues<Required> & Partial<StructValues<Optional>>;
    },
  };
}

/** For a struct that holds its own kind. */
export function recursive<T>(codec: () => ThriftCodec<T>): ThriftCodec<T> {
  return {
    type: TYPE.struct,
    write: (encoder, value) => codec().write(encoder, value),
    read: (decoder, depth) => codec().read(decoder, depth),
  };
}

const anyStruct = struct({});

function skip(decoder: ThriftDecoder, type: number, depth: number): void {
  if (depth > MAX_DEPTH) throw new MalformedError("its values are nested too deeply");
  if (type === TYPE.bool) decoder.bool();
  else if (type === TYPE.byte) decoder.byte();
  else if (type === TYPE.i16) decoder.i16();
  else if (type === TYPE.i32) decoder.i32();
  else if (type === TYPE.i64) decoder.i64();
  else if (type === TYPE.binary) decoder.binary();
  else if (type === TYPE.double) for (let left = 8; left > 0; left--) decoder.byte();
  else if (type === TYPE.struct) anyStruct.read(decoder, depth);
  else if (type === TYPE.list || type === TYPE.set) {
    const items = decoder.list();
    for (let left = items.size; left > 0; left--) skip(decoder, items.type, depth + 1);
  } else if (type === TYPE.map) {
    const entries = decoder.map();
    for (let left = entries.size; left > 0; left--) {
      skip(decoder, entries.keyType, depth + 1);
      skip(decoder, entries.type, depth + 1);
    }
  } else throw new MalformedError(`${type} is not a Thrift type`);
}
