import { MalformedError } from "./bytes.ts";
import type { ThriftProtocol } from "./protocol.ts";

const VERSION_1 = 0x8001;

/** Thrift's binary protocol: IoTDB's default. */
export const binaryProtocol: ThriftProtocol = {
  encoder: (output) => ({
    message({ name, kind, sequence }) {
      output.i32((VERSION_1 << 16) | kind);
      output.sized(name);
      output.i32(sequence);
    },
    field(id, type) {
      output.byte(type);
      output.i16(id);
    },
    stop: () => output.byte(0),
    list(type, size) {
      output.byte(type);
      output.i32(size);
    },
    map(keyType, type, size) {
      output.byte(keyType);
      output.byte(type);
      output.i32(size);
    },
    bool: (value) => output.byte(value ? 1 : 0),
    byte: (value) => output.byte(value),
    i16: (value) => output.i16(value),
    i32: (value) => output.i32(value),
    i64: (value) => output.i64(value),
    binary: (value) => output.sized(value),
  }),

  decoder(input) {
    const i16 = (): number => input.i16();
    return {
      message() {
        const head = input.i32();
        if (head >>> 16 !== VERSION_1) throw new MalformedError("it is not in Thrift's binary protocol");
        return { kind: head & 0xff, name: input.raw(input.i32()).toString(), sequence: input.i32() };
      },
      field() {
        const type = input.byte();
        return type === 0 ? undefined : { type, id: i16() };
      },
      list: () => ({ type: input.byte(), size: input.i32() }),
      map: () => ({ keyType: input.byte(), type: input.byte(), size: input.i32() }),
      bool: () => input.byte() !== 0,
      byte: () => input.byte(),
      i16,
      i32: () => input.i32(),
      i64: () => input.i64(),
      binary: () => input.raw(input.i32()),
    };
  },
};
