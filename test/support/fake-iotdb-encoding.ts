/** The server's side of IoTDB's binary layouts: tablets and compressed batches coming in, and query results going out. */
import { TYPE_CODES } from "../../src/core/iotdb/client/data-types.ts";
import { ByteReader, ByteWriter } from "../../src/core/iotdb/thrift/bytes.ts";

export const OK = { code: 200 };

const CATEGORIES = ["TAG", "FIELD", "ATTRIBUTE"];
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
      const category = CATEGORIES[request.categories?.[column] ?? 1];
      return { name, type, category, cells: Array.from({ length }, () => CELLS[type].read(input)) };
    });
    for (const column of input.remaining > 0 ? columns : []) {
      if (input.byte() === 0) continue;
      column.cells = withNulls(column.cells, input.raw((length >> 3) + 1));
    }
    return { device, times: Array.from({ length }, () => LONG.read(timeBytes)), columns };
  });
}

/** An insertRecords request, in the same form. */
export function decodeRecords({ devices, names, values, times }) {
  return devices.map((device, index) => {
    const input = new ByteReader(values[index]);
    const columns = names[index].map((name) => {
      const type = TYPE_NAMES.get(input.byte());
      return { name, type, category: "FIELD", cells: [CELLS[type].read(input)] };
    });
    return { device, times: [exact(times[index])], columns };
  });
}

/** An insertTablet request for a table, in the same form. Its `device` is `database.table`. */
export function decodeTableTablet(database, { table, names, values, times, types, size, categories }) {
  const asLists = { names: [names], values: [values], times: [times], types: [types], sizes: [size] };
  return decodeTablets({ ...asLists, devices: [`${database}.${table}`], categories });
}

function withNulls(cells, bits) {
  return cells.map((cell, row) => (bits[row >> 3] & (1 << (row & 7)) ? null : cell));
}

const times = (count, read) => Array.from({ length: count }, read);

export function decodeHandshake(body) {
  const input = new ByteReader(body);
  return Object.fromEntries(times(input.i32(), () => [TEXT.read(input), TEXT.read(input)]));
}

/** The body of a compressed pipeTransfer request as `{ isTable, tablets }`. Throws if it is not exactly one batch. */
export function decodeCompressedBatch(body, hasCategories) {
  const batch = Bun.zstdDecompressSync(body.subarray(6));
  if (body[1] !== 3 || body.readInt32BE(2) !== batch.length) throw new Error("wrong codec or length");
  const input = new ByteReader(batch);
  const [, type, , , count] = [input.byte(), input.i16(), input.i32(), input.i32(), input.i32()];
  const isTable = type === 13;
  const tablets = times(count, () => {
    const [name, length, , width] = [TEXT.read(input), input.i32(), input.byte(), input.i32()];
    const columns = times(width, () => {
      const [, name, code] = [input.byte(), TEXT.read(input), input.byte(), input.raw(6)];
      return { name, type: TYPE_NAMES.get(code), category: hasCategories ? CATEGORIES[input.byte()] : "FIELD" };
    });
    input.byte();
    const rowTimes = times(length, () => LONG.read(input));
    const nulls = input.byte() ? times(width, () => input.byte() && input.i32() && input.raw(input.i32())) : [];
    input.byte();
    for (const [index, column] of columns.entries()) {
      const { read, encoding } = CELLS[column.type];
      input.byte();
      const cells = times(length, () => (encoding !== TEXT.encoding || input.byte() ? read(input) : null));
      column.cells = nulls[index] ? withNulls(cells, nulls[index]) : cells;
    }
    input.byte();
    return { device: isTable ? `${TEXT.read(input)}.${name}` : name, times: rowTimes, columns };
  });
  if (input.remaining > 0) throw new Error("bytes after the last tablet");
  return { isTable, tablets };
}

/** The reply to a query. A row is its time, then a cell for each column. */
export function result(columns, types, rows) {
  return { status: OK, queryId: 1n, columns, types, blocks: [encodeBlock(types, rows)] };
}

export function textResult(columns, rows) {
  return result(
    columns,
    columns.map(() => "TEXT"),
    rows.map((row) => [0, ...row]),
  );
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
