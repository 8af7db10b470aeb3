/** Turns a target's rows into tablets with the types of its series. Each value that does not fit becomes a problem. */
import { MAX_PROBLEMS } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import type { Problem } from "../../model/problem.ts";
import type { Row, Shape } from "../../model/row.ts";
import { isStorableTime, timeRangeError } from "../../model/time.ts";
import { convertValue, isNoReading, TypeMismatch } from "../../model/values.ts";
import type { NullableCell } from "../client/data-types.ts";
import { layOut, type TabletLayout } from "./layout.ts";
import { categoryIn, type TypingOptions, typeNewSeries } from "./new-series.ts";
import { isOldFloat, keepsItsText, mayBeTextByAccident } from "./outdated-types.ts";
import type { KnownSeries, RejectReason } from "./schema-cache.ts";
import { cutToSize, hasPoint, type Tablet, type TabletColumn, tabletOf } from "./tablet.ts";
import type { BuiltRows, TargetRows } from "./target-rows.ts";

export interface BuildOptions extends TypingOptions {
  /** Larger tablets are cut. */
  readonly requestBytes: number;
  /** A larger row can never be sent. */
  readonly frameBytes: number;
  /** Whether IoTDB converts any value that is sent to a TEXT or STRING series. */
  readonly castsToText?: boolean;
}

/** A column whose cells are being filled. */
interface OpenColumn extends TabletColumn, KnownSeries {
  readonly cells: NullableCell[];
}

/** Where one of a shape's values goes: to a column, or else to the rejects. */
interface ValueSlot {
  /** The value's position in its row. */
  readonly index: number;
  readonly isTag: boolean;
  /** Whether a value here is enough to make a row. */
  readonly isReading: boolean;
  readonly column: OpenColumn | undefined;
  readonly rejectReason: RejectReason | undefined;
}

export function buildTablets(target: TargetRows, options: BuildOptions): BuiltRows {
  return new TabletBuilder(target, options);
}

class TabletBuilder implements BuiltRows {
  readonly tablets: Tablet[] = [];
  readonly problems: Problem[] = [];
  typesToLookUpFrom: number | undefined;
  typesToConfirmFrom: number | undefined;
  readonly #target: TargetRows;
  readonly #options: BuildOptions;
  readonly #untyped: ReadonlyMap<string, RejectReason> | undefined;
  #problemCounts: Map<Message, number> | undefined;

  constructor(target: TargetRows, options: BuildOptions) {
    this.#target = target;
    this.#options = options;
    this.#untyped = typeNewSeries(target, options);
    for (const layout of layOut(target.rows, target.shapes)) this.#addInParts(this.#fill(layout));
  }

  #fill(layout: TabletLayout): Tablet {
    const target = this.#target;
    const columns = layout.names.map((name) => openColumn(target, name, layout.rows.length));
    const slotsOfShape = target.shapes.length > 1 ? new Map<Shape, ValueSlot[]>() : undefined;
    const rows: Row[] = [];
    let shape: Shape | undefined;
    let slots: ValueSlot[] = [];
    for (const row of layout.rows) {
      if (row.shape !== shape) {
        shape = row.shape;
        slots = slotsOfShape?.get(shape) ?? this.#slotsFor(row, layout.names, columns);
        slotsOfShape?.set(shape, slots);
      }
      if (this.#checkTime(row) && this.#placeValues(row, slots, rows.length)) rows.push(row);
      else for (const { column } of slots) if (column) column.cells[rows.length] = null;
    }
    const filled = columns.filter((column): column is OpenColumn => column !== undefined && hasPoint(column));
    if (rows.length < layout.rows.length) for (const { cells } of filled) cells.length = rows.length;
    const times = rows.map(({ time }) => time);
    return tabletOf(target.shape, times, filled, rows);
  }

  /** The slots for rows like this one. `columns` has an entry for each of `names`. */
  #slotsFor(row: Row, names: readonly string[], columns: readonly (OpenColumn | undefined)[]): ValueSlot[] {
    const { path, restrictions } = this.#target;
    const { shape } = row;
    const hasFields = shape.model === "tree" || shape.categories.includes("FIELD");
    const slots: ValueSlot[] = [];
    for (let position = 0; position < names.length; position++) {
      const name = names[position] as string;
      const index = names === shape.names ? position : indexesOf(shape.names).get(name);
      if (index === undefined) continue;
      const category = categoryIn(shape, index);
      const isTag = category === "TAG";
      let column = columns[position];
      let rejectReason = restrictions.series?.get(name) ?? this.#untyped?.get(name);
      if (column && isTag && column.category !== "TAG") {
        // In another category it would no longer tell devices apart, and their rows would overwrite each other.
        rejectReason = { cause: "type", reason: `${path}.${name} has the category ${column.category}, not TAG` };
        this.#askToLookUp(column);
        column = undefined;
      }
      if (column) this.#checkForOutdatedType(column, row, index);
      slots.push({ index, isTag, isReading: category === "FIELD" || !hasFields, column, rejectReason });
    }
    return slots;
  }

  #checkForOutdatedType(series: KnownSeries, row: Row, index: number): void {
    if (isOldFloat(series, this.#options.now())) this.#askToConfirm(series);
    if (mayBeTextByAccident(series, row, index, this.#options.inference)) this.#askToLookUp(series);
  }

  /** Whether the row's time can be stored. Reports a problem if not. */
  #checkTime({ time, message }: Row): boolean {
    const { precision } = this.#options;
    const { expired } = this.#target.restrictions;
    if (expired && time <= expired.until) {
      this.#report(message, expired.reason);
      return false;
    }
    if (isStorableTime(time, precision)) return true;
    const reason = `${this.#target.path}: ${timeRangeError(time, precision).message}`;
    this.#report(message, { cause: "time", reason });
    return false;
  }

  /** Puts a row's values at a position of their columns. Returns whether that makes a row to store. */
  #placeValues(row: Row, slots: readonly ValueSlot[], position: number): boolean {
    const { verbatim } = row.shape;
    const { precision, castsToText } = this.#options;
    let hasReading = false;
    for (const { index, isTag, isReading, column, rejectReason } of slots) {
      const value = row.values[index] ?? null;
      if (column) {
        const cell = convertValue(value, column.type, verbatim, precision);
        if (!(cell instanceof TypeMismatch)) {
          column.cells[position] = cell;
          hasReading ||= isReading && cell !== null;
          if (castsToText && cell !== null && !keepsItsText(value, cell, column.type)) this.#askToConfirm(column);
          continue;
        }
        this.#askToLookUp(column);
        this.#report(row.message, { cause: "type", reason: `${this.#target.path}.${column.name} ${cell.reason}` });
      } else if (rejectReason && !isNoReading(value, verbatim)) this.#report(row.message, rejectReason);
      else continue;
      if (isTag) return false;
    }
    return hasReading;
  }

  /** Cuts a tablet into parts that each fit in a request. A single row that is too large becomes a problem. */
  #addInParts(whole: Tablet): void {
    if (whole.rows.length === 0) return;
    const { maxBytes } = this.#target.restrictions;
    for (const tablet of cutToSize(whole, Math.min(this.#options.requestBytes, maxBytes))) {
      if (tablet.bytes <= Math.min(this.#options.frameBytes, maxBytes)) this.tablets.push(tablet);
      else for (const { message } of tablet.rows) this.#report(message, tooLarge(this.#target, tablet));
    }
  }

  #report(message: Message, { cause, reason }: RejectReason): void {
    const last = this.problems.at(-1);
    if (last?.message === message && last.reason === reason) return;
    this.#problemCounts ??= new Map();
    const count = this.#problemCounts.get(message) ?? 0;
    if (count >= MAX_PROBLEMS) return;
    this.#problemCounts.set(message, count + 1);
    this.problems.push({ message, cause, reason });
  }

  #askToLookUp({ at }: KnownSeries): void {
    this.typesToLookUpFrom = Math.min(at, this.typesToLookUpFrom ?? at);
  }

  #askToConfirm({ at }: KnownSeries): void {
    this.typesToConfirmFrom = Math.min(at, this.typesToConfirmFrom ?? at);
  }
}

function openColumn({ schema, restrictions }: TargetRows, name: string, size: number): OpenColumn | undefined {
  const series = schema.series.get(name);
  if (!series || restrictions.series?.has(name)) return undefined;
  const cells = new Array<NullableCell>(size).fill(null);
  return { name, type: series.type, category: series.category, at: series.at, isNew: series.isNew, cells };
}

function tooLarge({ path }: TargetRows, { bytes }: Tablet): RejectReason {
  const remedy = "send less in one row, or raise dn_thrift_max_frame_size on the server";
  return { cause: "limit", reason: `a row of ${bytes} bytes for ${path} is too large for IoTDB; ${remedy}` };
}

const indexes = new WeakMap<readonly string[], Map<string, number>>();

function indexesOf(names: readonly string[]): Map<string, number> {
  let byName = indexes.get(names);
  if (!byName) {
    byName = new Map(names.map((name, index) => [name, index]));
    indexes.set(names, byName);
  }
  return byName;
}
