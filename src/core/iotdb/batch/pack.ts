/** Turns a parcel's rows into tablets of its series' types, and what does not go in into problems. */
import type { Row, Shape } from "../../model/row.ts";
import { isStorableTime, timeRangeError } from "../../model/time.ts";
import { convertValue, isNoReading, TypeMismatch } from "../../model/values.ts";
import type { Cell } from "../client/data-types.ts";
import { type Layout, layOut } from "./layout.ts";
import { type Typing, typeNewSeries } from "./new-series.ts";
import type { Parcel } from "./parcel.ts";
import type { Refusal } from "./schema-cache.ts";
import { type OpenColumn, type Slot, slotsFor } from "./slots.ts";
import { cutToSize, type Tablet, tabletOf } from "./tablet.ts";

export interface Packing extends Typing {
  /** Larger tablets are cut. */
  readonly requestBytes: number;
  /** A larger row can never be sent. */
  readonly frameBytes: number;
}

export function pack(parcel: Parcel, packing: Packing): void {
  parcel.unpack();
  if (parcel.postponed !== undefined) return;
  parcel.untyped = typeNewSeries(parcel, packing);
  for (const layout of layOut(parcel.rows, parcel.shapes)) {
    const whole = fill(parcel, layout, packing);
    if (whole.rows.length === 0) continue;
    for (const tablet of cutToSize(whole, Math.min(packing.requestBytes, parcel.maxBytes))) {
      const limit = Math.min(packing.frameBytes, parcel.maxBytes);
      if (tablet.bytes <= limit) parcel.tablets.push(tablet);
      else for (const { message } of tablet.rows) parcel.report(message, tooLarge(parcel, tablet));
    }
  }
}

function fill(parcel: Parcel, layout: Layout, packing: Packing): Tablet {
  const columns = layout.names.map((name) => openColumn(parcel, name, layout.rows.length));
  const slotsOfShape = parcel.shapes.length > 1 ? new Map<Shape, Slot[]>() : undefined;
  const rows: Row[] = [];
  let shape: Shape | undefined;
  let slots: Slot[] = [];
  for (const row of layout.rows) {
    if (row.shape !== shape) {
      shape = row.shape;
      slots = slotsOfShape?.get(shape) ?? slotsFor(parcel, row, layout.names, columns, packing);
      slotsOfShape?.set(shape, slots);
    }
    if (hasGoodTime(parcel, row, packing) && place(parcel, row, slots, rows.length, packing)) rows.push(row);
    else for (const { column } of slots) if (column) column.cells[rows.length] = null;
  }
  // A column without a point would still create its series.
  const filled = columns.filter((column): column is OpenColumn => column?.cells.some(isPoint) ?? false);
  if (rows.length === layout.rows.length) return tabletOf(parcel.shape, layout.rows, filled);
  for (const { cells } of filled) cells.length = rows.length;
  return tabletOf(parcel.shape, rows, filled);
}

function isPoint(cell: Cell): boolean {
  return cell !== null;
}

function openColumn({ schema, refusals }: Parcel, name: string, size: number): OpenColumn | undefined {
  const series = schema.series.get(name);
  if (!series || refusals?.has(name)) return undefined;
  return { name, type: series.type, category: series.category, at: series.at, cells: new Array<Cell>(size).fill(null) };
}

/** Puts a row's values at a position of their columns. Returns whether that makes a row to store. */
function place(parcel: Parcel, row: Row, slots: readonly Slot[], position: number, { precision }: Packing): boolean {
  const { verbatim } = row.shape;
  let hasPoint = false;
  for (const { index, isTag, isReading, column, refusal } of slots) {
    const value = row.values[index] ?? null;
    if (column) {
      const cell = convertValue(value, column.type, verbatim, precision);
      if (!(cell instanceof TypeMismatch)) {
        column.cells[position] = cell;
        hasPoint ||= isReading && cell !== null;
        continue;
      }
      parcel.doubt(column.at);
      parcel.report(row.message, { cause: "type", reason: `${parcel.target}.${column.name} ${cell.reason}` });
    } else if (refusal && !isNoReading(value, verbatim)) parcel.report(row.message, refusal);
    else continue;
    if (isTag) return false;
  }
  return hasPoint;
}

function hasGoodTime(parcel: Parcel, { time, message }: Row, { precision }: Packing): boolean {
  const { expired } = parcel;
  if (expired && time <= expired.until) {
    parcel.report(message, expired.refusal);
    return false;
  }
  if (isStorableTime(time, precision)) return true;
  parcel.report(message, { cause: "time", reason: `${parcel.target}: ${timeRangeError(time, precision).message}` });
  return false;
}

function tooLarge({ target }: Parcel, { bytes }: Tablet): Refusal {
  const remedy = "send less in one row, or raise dn_thrift_max_frame_size on the server";
  return { cause: "limit", reason: `a row of ${bytes} bytes for ${target} is too large for IoTDB; ${remedy}` };
}
