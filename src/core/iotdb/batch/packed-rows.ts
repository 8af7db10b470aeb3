/**
 * Keeps the rows of a batch that need no lookup, and cannot become a reject, as plain cells in one list. Their objects
 * are freed at once, so a batch can be many times longer, and even thousands of devices get several rows in a tablet.
 *
 * A row is packed only if build-tablets.ts would send it as it is, without asking IoTDB anything. Packed rows have no
 * message, so they can never become rejects. If IoTDB refuses any of them, the batch is read again and not packed.
 */

import { type Row, type Shape, type Time, targetKey } from "../../model/row.ts";
import { isStorableTime } from "../../model/time.ts";
import { convertValue, isNoReading, mayBeRounded, TypeMismatch } from "../../model/values.ts";
import { CompactMap } from "../../util/compact-map.ts";
import { type MemoryOptions, sizeFor } from "../../util/memory.ts";
import type { NullableCell } from "../client/data-types.ts";
import type { BuildOptions } from "./build-tablets.ts";
import { CellList, type CellMemory, type RowChain } from "./cell-list.ts";
import { categoryIn } from "./new-series.ts";
import {
  arrivedBefore,
  graceMsFor,
  isOldFloat,
  isRecentAnswer,
  keepsItsText,
  mayBeTextByAccident,
} from "./outdated-types.ts";
import { hasFailedRecently, type KnownSeries, type SchemaCache, type TargetSchema } from "./schema-cache.ts";
import { cutToSize, hasPoint, orderByTime, type Tablet, type TabletColumn, tabletOf } from "./tablet.ts";

/** A batch ends when this share of its cells is used. The rest is for the page of messages that is being added. */
const FULL_SHARE = 7 / 8;
/** A batch ends when it has reached both of these numbers, because a longer one is no faster. */
const ENOUGH_CELLS = { usual: 120_000, lowMemory: 48_000 };
const ENOUGH_ROWS_PER_SHAPE = { usual: 100, lowMemory: 10 };
/** A new target's rows can be packed only after its first write. So a batch also ends when it has this many of them. */
const ENOUGH_NEW_ROWS = { inAll: 500, perTarget: 10 };
/** Only the tablets of one request are in memory at a time. */
const REQUEST_BYTES = { usual: 256 * 1024, lowMemory: 96 * 1024 };
/** The types were checked when the rows were packed, so the rows must be sent soon after. */
const MAX_AGE_MS = 15_000;

type SeriesList = readonly (KnownSeries | undefined)[];

interface PackedShape extends RowChain {
  readonly shape: Shape;
  readonly schema: TargetSchema | undefined;
  /** One for each name. A series that does not exist can only have no reading. */
  readonly series: SeriesList;
  /** Set if a TEXT series may have been deleted. A message that arrived from this time on needs a new lookup. */
  readonly lookupNeededFrom: number | undefined;
  /** Whether IoTDB had confirmed none of its series when it was added. */
  readonly isNew: boolean;
  /** Only the first shape of a target uses these two. Most targets have no other. */
  others: { readonly shapes: Map<Shape, PackedShape>; readonly names: Set<string> } | undefined;
  /** False after a row that was not packed. Packed rows are sent first, so no later row of the target may be packed. */
  acceptsRows: boolean;
}

export interface PackingParts {
  readonly schemas: SchemaCache;
  readonly cellMemory: CellMemory;
  readonly context: { readonly settings: MemoryOptions };
}

export class PackedRows {
  count = 0;
  readonly #schemas: SchemaCache;
  readonly #options: BuildOptions;
  readonly #requestBytes: number;
  readonly #enoughCells: number;
  readonly #enoughRowsPerShape: number;
  readonly #maxCells: number;
  readonly #graceMs: number;
  readonly #startedAt: number;
  readonly #shapes: PackedShape[] = [];
  /** By `targetKey`. */
  readonly #firstShapes = new CompactMap<PackedShape>();
  #lastTarget: PackedShape | undefined;
  readonly #new = { targets: 0, rows: 0 };
  readonly #list: CellList;
  /** The time and the cells of the row that is being added. */
  readonly #row: NullableCell[] = [null];

  /** `messages` is how many are waiting to be sent. */
  constructor({ schemas, cellMemory, context }: PackingParts, options: BuildOptions, messages: number) {
    this.#schemas = schemas;
    this.#options = options;
    this.#list = new CellList(cellMemory);
    this.#requestBytes = Math.min(options.requestBytes, sizeFor(context.settings, REQUEST_BYTES));
    this.#enoughCells = sizeFor(context.settings, ENOUGH_CELLS);
    this.#enoughRowsPerShape = sizeFor(context.settings, ENOUGH_ROWS_PER_SHAPE);
    this.#maxCells = FULL_SHARE * cellMemory.capacity;
    this.#graceMs = graceMsFor(messages);
    this.#startedAt = options.now();
  }

  get isFull(): boolean {
    const { targets, rows } = this.#new;
    if (rows >= ENOUGH_NEW_ROWS.inAll && rows >= ENOUGH_NEW_ROWS.perTarget * targets) return true;
    const { size } = this.#list;
    if (size < this.#enoughCells) return false;
    return size >= this.#maxCells || this.count >= this.#enoughRowsPerShape * this.#shapes.length;
  }

  /** Returns whether the row was packed. `mayPack` is asked once for each shape. */
  add(row: Row, mayPack: (shape: Shape) => boolean): boolean {
    const { shape } = row;
    const known =
      this.#lastTarget?.shape === shape ? this.#lastTarget : this.#firstShapes.get(targetKey(shape), shape.targetHash);
    const target = known ?? this.#addTarget(row, mayPack);
    this.#lastTarget = target;
    if (target.isNew) this.#new.rows++;
    if (!target.acceptsRows) return false;
    const packed = target.shape === shape ? target : this.#otherShape(target, row, mayPack);
    target.acceptsRows &&= this.#convert(row, packed) && this.#list.add(packed, this.#row, 1 + packed.series.length);
    if (target.acceptsRows) this.count++;
    return target.acceptsRows;
  }

  /** Whether the rows may still be sent. A write that ended after they were packed may have changed that. */
  isCurrent(mayPack: (shape: Shape) => boolean): boolean {
    const now = this.#options.now();
    if (Math.abs(now - this.#startedAt) > MAX_AGE_MS) return false;
    for (const { shape, schema, series, count } of this.#shapes) {
      if (count === 0) continue;
      if (!schema || hasFailedRecently(schema, now) || !mayPack(shape)) return false;
      for (let index = 0; index < series.length; index++) {
        if (!isSameSeries(series[index], schema.series.get(shape.names[index] as string))) return false;
      }
    }
    return true;
  }

  /** The tablets of each request, to be asked for only once. No series is in two tablets of a request. */
  *requests(): Generator<readonly Tablet[]> {
    const maxBytes = this.#requestBytes;
    let request: Tablet[] = [];
    let bytes = 0;
    for (const packed of this.#shapes) {
      if (packed.count === 0) continue;
      const tablet = this.#tabletOf(packed);
      if (tablet.bytes > maxBytes) {
        for (const part of cutToSize(tablet, maxBytes)) yield [part];
        continue;
      }
      if (bytes + tablet.bytes > maxBytes) {
        yield request;
        [request, bytes] = [[], 0];
      }
      request.push(tablet);
      bytes += tablet.bytes;
    }
    this.#list.release();
    if (request.length > 0) yield request;
  }

  #addTarget(row: Row, mayPack: (shape: Shape) => boolean): PackedShape {
    const { shape } = row;
    const target = this.#addShape(row, this.#schemas.find(shape), mayPack);
    this.#firstShapes.set(targetKey(shape), target, shape.targetHash);
    if (target.isNew) this.#new.targets++;
    return target;
  }

  /** Each shape gets a tablet of its own, so two shapes lose their order. That does no harm if they share no series. */
  #otherShape(target: PackedShape, row: Row, mayPack: (shape: Shape) => boolean): PackedShape {
    const { shape } = row;
    target.others ??= { shapes: new Map(), names: new Set(target.shape.names) };
    const { shapes, names } = target.others;
    const known = shapes.get(shape);
    if (known) return known;
    const packed = this.#addShape(row, target.schema, mayPack);
    target.acceptsRows = packed.acceptsRows && shape.model === "tree" && !shape.names.some((name) => names.has(name));
    for (const name of shape.names) names.add(name);
    shapes.set(shape, packed);
    return packed;
  }

  #addShape(row: Row, schema: TargetSchema | undefined, mayPack: (shape: Shape) => boolean): PackedShape {
    const { shape } = row;
    // The devices that were looked up together share their series, and so can share one list.
    const previous = this.#shapes[this.#shapes.length - 1]?.series;
    const series = previous && isListOf(previous, shape, schema) ? previous : seriesOf(shape, schema);
    const acceptsRows =
      schema !== undefined &&
      !hasFailedRecently(schema, this.#startedAt) &&
      mayPack(shape) &&
      this.#areTypesSettled(series, shape);
    const lookupNeededFrom = this.#lookupNeededFrom(series, row);
    const packed = {
      shape,
      schema,
      series,
      lookupNeededFrom,
      isNew: !series.some(isConfirmed),
      others: undefined,
      acceptsRows,
      first: 0,
      last: 0,
      count: 0,
    };
    this.#shapes.push(packed);
    return packed;
  }

  #areTypesSettled(series: SeriesList, shape: Shape): boolean {
    for (let index = 0; index < series.length; index++) {
      const one = series[index];
      if (one && (one.isNew || isOldFloat(one, this.#startedAt) || categoryIn(shape, index) !== one.category))
        return false;
    }
    return true;
  }

  #lookupNeededFrom(series: SeriesList, row: Row): number | undefined {
    let from: number | undefined;
    for (let index = 0; index < series.length; index++) {
      const one = series[index];
      if (!one || !mayBeTextByAccident(one, row, index, this.#options.inference)) continue;
      from = Math.min(from ?? Number.POSITIVE_INFINITY, this.#cachedTypeValidUntil(one));
    }
    return from;
  }

  /** A message that arrived before this time may use the cached type without a new lookup. */
  #cachedTypeValidUntil({ at }: KnownSeries): number {
    return isRecentAnswer(at, this.#startedAt) ? at + this.#graceMs : Number.NEGATIVE_INFINITY;
  }

  /** Fills `#row`. Returns false if the row needs a lookup, or may cause a reject or a notice. */
  #convert({ shape, time, values, message }: Row, { series: allSeries, lookupNeededFrom }: PackedShape): boolean {
    if (lookupNeededFrom !== undefined && !arrivedBefore(message, lookupNeededFrom)) return false;
    const { precision, castsToText } = this.#options;
    const cells = this.#row;
    let hasReading = false;
    cells[0] = time;
    for (let index = 0; index < allSeries.length; index++) {
      const series = allSeries[index];
      const value = values[index] ?? null;
      // Most values are such numbers, which pass all the checks below.
      if (typeof value === "number" && series?.type === "DOUBLE" && Math.abs(value) < 2 ** 53 && !castsToText) {
        cells[1 + index] = value;
        hasReading ||= series.category === "FIELD";
        continue;
      }
      if (!series && !isNoReading(value, shape.verbatim)) return false;
      const cell = series ? convertValue(value, series.type, shape.verbatim, precision) : null;
      if (cell instanceof TypeMismatch) return false;
      cells[1 + index] = cell;
      if (!series || cell === null) continue;
      if (mayBeRounded(cell, series.type)) return false;
      const mayBeCast = castsToText && !arrivedBefore(message, this.#cachedTypeValidUntil(series));
      if (mayBeCast && !keepsItsText(value, cell, series.type)) return false;
      hasReading ||= series.category === "FIELD";
    }
    return hasReading && isStorableTime(time, precision);
  }

  #tabletOf(packed: PackedShape): Tablet {
    const { shape, series } = packed;
    const lists = columnsSortedByTime(this.#list.columnsOf(packed, 1 + series.length));
    const columns: TabletColumn[] = [];
    for (let index = 0; index < series.length; index++) {
      const one = series[index];
      if (!one) continue;
      const cells = lists[1 + index] as NullableCell[];
      const column = { name: shape.names[index] as string, type: one.type, category: one.category, cells };
      if (hasPoint(column)) columns.push(column);
    }
    return tabletOf(shape, lists[0] as Time[], columns);
  }
}

function seriesOf({ names }: Shape, schema: TargetSchema | undefined): SeriesList {
  return names.map((name) => schema?.series.get(name));
}

function isConfirmed(series: KnownSeries | undefined): boolean {
  return series !== undefined && !series.isNew;
}

/** Whether `seriesOf` would give an equal list. */
function isListOf(series: SeriesList, { names }: Shape, schema: TargetSchema | undefined): boolean {
  for (let index = 0; index < names.length; index++) {
    if (series[index] !== schema?.series.get(names[index] as string)) return false;
  }
  return series.length === names.length;
}

/** The first list has the times. */
function columnsSortedByTime(lists: NullableCell[][]): NullableCell[][] {
  const order = orderByTime(lists[0] as Time[]);
  return order ? inOrder(lists, order) : lists;
}

function inOrder(lists: readonly NullableCell[][], order: readonly number[]): NullableCell[][] {
  return lists.map((cells) => order.map((row) => cells[row] ?? null));
}

function isSameSeries(packed: KnownSeries | undefined, cached: KnownSeries | undefined): boolean {
  return packed === undefined || (packed.type === cached?.type && packed.category === cached.category);
}
