/** The server's side of IoTDB's two binary layouts: tablets coming in, and query results going out. */
import { TYPE_CODES } from "../../src/core/iotdb/client/data-types.ts";
import { ByteReader, ByteWriter } from "../../src/core/iotdb/thrift/bytes.ts";

const TYPE_NAMES = new Map(Object.entries(TYPE_CODES).map(([name, code]) => [code, name]));
const exact = (integer) => (Number.isSafeInteger(Number(integer)) ? Number(integer) : integer);

const LONG = { encoding: 2, read: (from) => exact(from.i64()), write: (to, value) => to.i64(value) };
const INT = { encoding: 1, read: (from) => from.i32(), write: (to, value) => to.i32(value) };
const TEXT = { encoding: 3, read: (from) => from.raw(from.i32()).toString(), write: (to, value) => to.sized(value) };
const CELLS = {
  BOOLEAN: { encoding: 0, read: (from) => from.byte() !== 0 },
  INT32: INT,
  DATE: INT,
  INT64: LONG,
  TIMESTAMP: LONG,
  FLOAT: { encoding: 1, read: (from) => from.f32(), write: (to, value) => to.f32(value) },
  DOUBLE: { encoding: 2, read: (from) => from.f64(), write: (to, value) => to.f64(value) },
  TEXT,
  STRING: TEXT,
  BLOB: { ...TEXT, read: (from) => new Uint8Array(from.raw(from.i32())) },
};

/** An insertTablets request as `[{ device, times, columns: [{ name, type, cells }] }]`. */
export function decodeTablets(request) {
  return request.devices.map((device, index) => {
    const length = request.sizes[index];
    const timeBytes = new ByteReader(request.times[index]);
    const input = new ByteReader(request.values[index]);
    const columns = request.names[index].map((name, column) => {
      const type = TYPE_NAMES.get(request.types[index][column]);
      return { name, type, cells: Array.from({ length }, () => CELLS[type].read(input)) };
    });
    for (const column of input.remaining > 0 ? columns : []) {
      if (input.byte() === 0) continue;
      const nulls = input.raw((length >> 3) + 1);
      column.cells = column.cells.map((cell, row) => (nulls[row >> 3] & (1 << (row & 7)) ? null : cell));
    }
    return { device, times: Array.from({ length }, () => LONG.read(timeBytes)), columns };
  });
}

/** One TsBlock. A row is its time, then a cell for each type. */
export function encodeBlock(types, rows) {
  const output = new ByteWriter();
  const writeBits = (bits) => {
    for (let first = 0; first < bits.length; first += 8) {
      output.byte(bits.slice(first, first + 8).reduce((byte, bit, at) => (bit ? byte | (0x80 >> at) : byte), 0));
    }
  };
  output.i32(types.length);
  for (const type of types) output.byte(TYPE_CODES[type]);
  output.i32(rows.length);
  for (const type of ["INT64", ...types]) output.byte(CELLS[type].encoding);
  for (const [index, type] of ["INT64", ...types].entries()) {
    const cells = rows.map((row) => row[index] ?? null);
    output.byte(cells.includes(null) ? 1 : 0);
    if (cells.includes(null)) writeBits(cells.map((cell) => cell === null));
    if (type === "BOOLEAN") writeBits(cells);
    else for (const cell of cells) if (cell !== null) CELLS[type].write(output, cell);
  }
  return output.since(0);
}
