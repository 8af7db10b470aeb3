import { Buffer } from "node:buffer";
import type { Category, DataType, Row, Shape, Time } from "../../model/row.ts";
import { type NullableCell, TYPE_CODES } from "../client/data-types.ts";
import type { ByteWriter } from "../thrift/bytes.ts";

/** What Thrift adds to a tablet or a column, at most. */
const TABLET_OVERHEAD = 32;
const COLUMN_OVERHEAD = 12;
const NO_ROWS: readonly Row[] = [];

export interface TabletColumn {
  readonly name: string;
  readonly type: DataType;
  readonly category: Category;
  /** One for each of the tablet's times. */
  readonly cells: readonly NullableCell[];
  /** Whether IoTDB may still have to create its series. */
  readonly isNew?: boolean;
}

/** Rows of one device or table, as typed columns. They are sorted by time, and of equal times the last wins. */
export interface Tablet {
  /** Gives the device or table. The names of the tablet are those of `columns`. */
  readonly shape: Shape;
  readonly times: readonly Time[];
  readonly columns: readonly TabletColumn[];
  /** What it was built from, one for each time. Empty for packed rows, which are not kept as objects. */
  readonly rows: readonly Row[];
  /** Its size in a request, or a little more. */
  readonly bytes: number;
}

/** Text and blobs have a length in front. */
const WIDTHS: Readonly<Record<DataType, number>> = {
  BOOLEAN: 1,
  INT32: 4,
  DATE: 4,
  FLOAT: 4,
  INT64: 8,
  TIMESTAMP: 8,
  DOUBLE: 8,
  TEXT: 4,
  STRING: 4,
  BLOB: 4,
};

export function tabletOf(
  shape: Shape,
  times: readonly Time[],
  columns: readonly TabletColumn[],
  rows = NO_ROWS,
): Tablet {
  let bytes = TABLET_OVERHEAD + 3 * (shape.model === "tree" ? shape.device : shape.table).length + 8 * times.length;
  for (const { name, type, cells } of columns) {
    bytes += COLUMN_OVERHEAD + 3 * name.length + WIDTHS[type] * cells.length + (cells.length >> 3);
    if (type !== "TEXT" && type !== "STRING" && type !== "BLOB") continue;
    for (const cell of cells) if (cell !== null) bytes += Buffer.byteLength(cell as string | Uint8Array);
  }
  return { shape, times, columns, rows, bytes };
}

/** The indexes in order of time, or undefined if the times are in order. The last value for a time stays the last. */
export function orderByTime(times: readonly Time[]): number[] | undefined {
  for (let index = 1; index < times.length; index++) {
    if ((times[index] as Time) < (times[index - 1] as Time)) return sortedIndexes(times);
  }
  return undefined;
}

function sortedIndexes(times: readonly Time[]): number[] {
  const timeAt = (index: number): Time => times[index] as Time;
  return [...times.keys()].sort((a, b) => (timeAt(a) < timeAt(b) ? -1 : timeAt(a) > timeAt(b) ? 1 : 0));
}

export function sliceRows({ shape, times, columns, rows }: Tablet, from: number, to: number): Tablet {
  const sliced = columns.map((column) => ({ ...column, cells: column.cells.slice(from, to) }));
  return tabletOf(shape, times.slice(from, to), sliced, rows.slice(from, to));
}

/** Halves it until each part fits or is one row. */
export function cutToSize(tablet: Tablet, maxBytes: number): Tablet[] {
  const { length } = tablet.times;
  if (tablet.bytes <= maxBytes || length === 1) return [tablet];
  const halves = [sliceRows(tablet, 0, length >> 1), sliceRows(tablet, length >> 1, length)];
  return halves.flatMap((half) => cutToSize(half, maxBytes));
}

export function totalBytes(tablets: readonly Tablet[]): number {
  return tablets.reduce((sum, { bytes }) => sum + bytes, 0);
}

export function totalRows(tablets: readonly Tablet[]): number {
  return tablets.reduce((sum, { times }) => sum + times.length, 0);
}

/** A column without a point is not sent, because IoTDB would still create its series. */
export function hasPoint({ cells }: TabletColumn): boolean {
  for (const cell of cells) if (cell !== null) return true;
  return false;
}

export function countPoints({ columns }: Tablet): number {
  let points = 0;
  for (const { category, cells } of columns) {
    if (category === "FIELD") for (const cell of cells) if (cell !== null) points++;
  }
  return points;
}

export function encodeTimes(output: ByteWriter, { times }: Tablet): Uint8Array {
  const start = output.length;
  for (const time of times) output.i64(time);
  return output.since(start);
}

/** Column after column, with a placeholder for each null. Bitmaps of the nulls follow only if there are any. */
export function encodeValues(output: ByteWriter, { columns }: Tablet): Uint8Array {
  const start = output.length;
  for (const column of columns) encodeCells(output, column);
  if (columns.some(({ cells }) => cells.includes(null))) for (const { cells } of columns) encodeNulls(output, cells);
  return output.since(start);
}

/** A tablet of one row as a record, in which each value follows its type. Such a tablet has no nulls. */
export function encodeRecord(output: ByteWriter, { columns }: Tablet): Uint8Array {
  const start = output.length;
  for (const column of columns) {
    output.byte(TYPE_CODES[column.type]);
    encodeCells(output, column);
  }
  return output.since(start);
}

export function encodeCells(output: ByteWriter, { type, cells }: TabletColumn): void {
  switch (type) {
    case "DOUBLE":
      for (const cell of cells) output.f64((cell ?? 0) as number);
      return;
    case "FLOAT":
      for (const cell of cells) output.f32((cell ?? 0) as number);
      return;
    case "INT64":
    case "TIMESTAMP":
      for (const cell of cells) output.i64((cell ?? 0) as number | bigint);
      return;
    case "INT32":
    case "DATE":
      for (const cell of cells) output.i32((cell ?? 0) as number);
      return;
    case "BOOLEAN":
      for (const cell of cells) output.byte(cell ? 1 : 0);
      return;
    default:
      for (const cell of cells) output.sized((cell ?? "") as string | Uint8Array);
  }
}

function encodeNulls(output: ByteWriter, cells: readonly NullableCell[]): void {
  const hasNulls = cells.includes(null);
  output.byte(hasNulls ? 1 : 0);
  if (hasNulls) encodeNullBits(output, cells);
}

/** A bit for each cell, lowest bit first, which is set for a null. */
export function encodeNullBits(output: ByteWriter, cells: readonly NullableCell[]): void {
  // IoTDB reads one byte more than is needed when the rows are a multiple of 8.
  for (let first = 0; first <= cells.length; first += 8) {
    let bits = 0;
    for (let bit = 0; bit < 8; bit++) if (cells[first + bit] === null) bits |= 1 << bit;
    output.byte(bits);
  }
}
