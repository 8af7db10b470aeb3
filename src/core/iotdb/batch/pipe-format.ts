/**
 * The bodies of `pipeTransfer` requests. One IoTDB feeds another with this call, and it is the only one that takes a
 * compressed batch of many devices. All numbers are big-endian, and text has a 32-bit length in front.
 */
import { Buffer } from "node:buffer";
import { CATEGORY_CODES, type NullableCell, TYPE_CODES } from "../client/data-types.ts";
import { ByteWriter } from "../thrift/bytes.ts";
import { encodeCells, encodeNullBits, encodeTimes, type Tablet, type TabletColumn, tabletOf } from "./tablet.ts";

export const PIPE_VERSION = 1;
export const PIPE_REQUEST = { handshake: 51, treeBatch: 6, tableBatch: 13, compressed: 300 } as const;
const ZSTD = 3;
/** The format has a byte before each part that may be left out. */
const PRESENT = 1;
const ABSENT = 0;

export function encodeHandshake(parameters: Readonly<Record<string, string>>): Uint8Array {
  const output = new ByteWriter();
  const entries = Object.entries(parameters);
  output.i32(entries.length);
  for (const text of entries.flat()) output.sized(text);
  return output.since(0);
}

export interface PipeBatchOptions {
  readonly isAligned: boolean;
  /** From IoTDB 2.0 on, each column has a category, also in the tree model. */
  readonly hasCategories: boolean;
}

/** A whole request of tablets, ready to be compressed. They are all of one model. It replaces what `output` held. */
export function encodeBatch(output: ByteWriter, tablets: readonly Tablet[], options: PipeBatchOptions): Uint8Array {
  output.length = 0;
  output.byte(PIPE_VERSION);
  output.i16(tablets[0]?.shape.model === "table" ? PIPE_REQUEST.tableBatch : PIPE_REQUEST.treeBatch);
  // The counts of two other kinds of content, which only IoTDB itself sends.
  output.i32(0);
  output.i32(0);
  output.i32(tablets.length);
  for (const tablet of tablets) encodeTablet(output, withoutDuplicateRows(tablet), options);
  return output.since(0);
}

/** The body that carries a batch of `batchBytes` as Zstandard frames, which IoTDB reads one after the other. */
export function encodeCompressed(batchBytes: number, frames: readonly Uint8Array[]): Uint8Array {
  const head = Buffer.from([1, ZSTD, 0, 0, 0, 0]);
  head.writeInt32BE(batchBytes, 2);
  return Buffer.concat([head, ...frames]);
}

function encodeTablet(output: ByteWriter, tablet: Tablet, { isAligned, hasCategories }: PipeBatchOptions): void {
  const { shape, times, columns } = tablet;
  output.sized(shape.model === "tree" ? shape.device : shape.table);
  output.i32(times.length);
  output.byte(PRESENT);
  output.i32(columns.length);
  for (const { name, type, category } of columns) {
    output.byte(PRESENT);
    output.sized(name);
    output.byte(TYPE_CODES[type]);
    // The encoding, the compressor and the number of properties. IoTDB does not use them here.
    output.i16(0);
    output.i32(0);
    if (hasCategories) output.byte(CATEGORY_CODES[category]);
  }
  output.byte(PRESENT);
  encodeTimes(output, tablet);
  encodeNulls(output, columns);
  output.byte(PRESENT);
  for (const column of columns) encodeColumn(output, column);
  output.byte(isAligned ? 1 : 0);
  if (shape.model === "table") output.sized(shape.database);
}

function encodeNulls(output: ByteWriter, columns: readonly TabletColumn[]): void {
  const hasNulls = ({ cells }: TabletColumn): boolean => cells.includes(null);
  const someHaveNulls = columns.some(hasNulls);
  output.byte(someHaveNulls ? PRESENT : ABSENT);
  for (const column of someHaveNulls ? columns : []) {
    output.byte(hasNulls(column) ? PRESENT : ABSENT);
    if (!hasNulls(column)) continue;
    output.i32(column.cells.length);
    output.i32((column.cells.length >> 3) + 1);
    encodeNullBits(output, column.cells);
  }
}

function encodeColumn(output: ByteWriter, column: TabletColumn): void {
  output.byte(PRESENT);
  if (column.type === "TEXT" || column.type === "STRING" || column.type === "BLOB") {
    for (const cell of column.cells) {
      output.byte(PRESENT);
      output.sized((cell ?? "") as string | Uint8Array);
    }
  } else encodeCells(output, column);
}

/**
 * Of the rows for one device and time, this call keeps the first, but the ordinary calls keep the last value of each
 * series. So such rows are merged here.
 */
function withoutDuplicateRows(tablet: Tablet): Tablet {
  const { shape, times, columns } = tablet;
  if (!times.some((time, index) => index > 0 && time === times[index - 1])) return tablet;
  const tags = columns.filter(({ category }) => category === "TAG");
  const groups = [
    ...Map.groupBy(times.keys(), (row) => `${times[row]} ${JSON.stringify(tags.map(({ cells }) => cells[row]))}`),
  ].map(([, equalRows]) => equalRows);
  if (groups.length === times.length) return tablet;
  const lastValue = (cells: readonly NullableCell[], equalRows: readonly number[]): NullableCell =>
    equalRows.reduce<NullableCell>((value, row) => cells[row] ?? value, null);
  return tabletOf(
    shape,
    groups.flatMap(([first = 0]) => times[first] ?? []),
    columns.map((column) => ({ ...column, cells: groups.map((equalRows) => lastValue(column.cells, equalRows)) })),
  );
}
