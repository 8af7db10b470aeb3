/**
 * Report by exception: leaves out the points that a route's `deadband` or `min_interval` makes needless.
 *
 * A point is left out only in favour of an earlier one that IoTDB has. Within a batch, that earlier point is still on
 * its way. If IoTDB does not store it, the batch is written again with all points of that series.
 *
 * Nothing is saved. Whatever is forgotten, the next point of the series is sent, so forgetting is always safe.
 */

import type { Tablet } from "../iotdb/batch/tablet.ts";
import { type Decimal, isWithin } from "../model/decimal.ts";
import {
  type DataType,
  deviceOf,
  type ExceptionRule,
  type Precision,
  type Row,
  type Shape,
  type Time,
  targetOf,
  UNITS_PER_MS,
  type Value,
} from "../model/row.ts";
import { detached } from "../model/shapes.ts";
import { isMissingIn, isNoReading } from "../model/values.ts";
import { type MemoryOptions, sizeFor } from "../util/memory.ts";
import type { Batch } from "./map-range.ts";
import type { SendResult } from "./sender.ts";

/** About 100,000 and 25,000 series. Series beyond that are sent whole. */
const MAX_BYTES = { usual: 32 * 2 ** 20, lowMemory: 8 * 2 ** 20 };
const ENTRY_BYTES = 250;
/** Longer values are not remembered, so they never count as repeats. */
const MAX_TEXT_LENGTH = 256;
/** When the cache has been full for this long, it is emptied, because its devices may no longer exist. */
const FULL_FOR_MS = 3_600_000;
/** Each further write of a batch may find other series that fail. The last one leaves nothing out. */
const MAX_WRITES = 3;
const NUMBER_TYPES: readonly DataType[] = ["INT32", "INT64", "FLOAT", "DOUBLE"];
const ONLY_REPEATS: Decimal = { digits: 0n, places: 0 };
const NO_INTERVALS: Intervals = { minIntervalMs: 0, maxIntervalMs: Number.POSITIVE_INFINITY };

type Intervals = Pick<ExceptionRule, "minIntervalMs" | "maxIntervalMs">;

interface Point {
  readonly time: Time;
  readonly receivedAt: number;
  /** Undefined if it is too long. */
  readonly value: string | number | undefined;
}

interface Series {
  /** Its newest point in IoTDB, if that is known. */
  last: Point | undefined;
  /** Known once IoTDB has stored a point. */
  type: DataType | undefined;
  /** IoTDB did not store a point that others relied on. Nothing is left out until it stores all of a batch. */
  isFailing: boolean;
  /** Whether room for a text value has been counted for it in the cache's size. */
  countsText: boolean;
}

/** A point of the batch under way that is sent. */
interface KeptPoint extends Point {
  readonly name: string;
  readonly series: Series;
  /**
   * Whether later points were left out because of this one. "near" means that they were within the deadband, which is
   * valid only in a numeric series. "others" means that they were repeats, or came within `min_interval`.
   */
  standsFor: "none" | "others" | "near";
  isStored: boolean;
}

/** A batch with only the points that were sent, and what IoTDB made of them. */
export interface WrittenBatch {
  readonly batch: Batch;
  readonly result: SendResult;
  /** To be called when the batch is recorded. Gives the number of points that were left out. */
  remember(): number;
}

/** The last point that IoTDB has of each series that is reported by exception. */
export class SentPoints {
  readonly #maxBytes: number;
  /** By device, and then by measurement. */
  readonly #devices = new Map<string, Map<string, Series>>();
  /** The devices and tables that have an entry. Routes without these options may write to them too. */
  readonly #targets = new Set<string>();
  #bytes = 0;
  #fullSince: number | undefined;
  /** The `seq` after the last batch. Messages in a gap may hold changes, so no point can be trusted across one. */
  #next: number | undefined;

  constructor(memory?: MemoryOptions) {
    this.#maxBytes = sizeFor(memory, MAX_BYTES);
  }

  /** Writes a batch without its needless points. */
  async write(batch: Batch, precision: Precision, send: (batch: Batch) => Promise<SendResult>): Promise<WrittenBatch> {
    const arrival = batch.messages[0]?.receivedAt ?? this.#fullSince ?? 0;
    if (batch.range[0] !== this.#next || Math.abs(arrival - (this.#fullSince ?? arrival)) > FULL_FOR_MS) this.forget();
    if (!batch.rows.some((row) => this.concerns(row.shape))) {
      return { batch, result: await send(batch), remember: () => this.#passed(batch, 0) };
    }
    for (let writes = 1; ; writes++) {
      const choice = new PointChoice(this, precision, writes === MAX_WRITES);
      const rows = batch.rows.flatMap((row) => (this.concerns(row.shape) ? choice.keptOf(row) : row));
      const kept = { ...batch, rows };
      const result = await send(kept);
      if (!choice.isConfirmedBy(result.tablets)) continue;
      return { batch: kept, result, remember: () => this.#passed(batch, choice.remember()) };
    }
  }

  forget(): void {
    this.#devices.clear();
    this.#targets.clear();
    this.#bytes = 0;
    this.#fullSince = undefined;
  }

  concerns(shape: Shape): boolean {
    return shape.exceptions !== undefined || (this.#targets.size > 0 && this.#targets.has(targetOf(shape)));
  }

  /** The series of a row's device. Undefined if there is no room for it. */
  seriesOfDevice(row: Row): Map<string, Series> | undefined {
    const key = deviceOf(row);
    const known = this.#devices.get(key);
    if (known || !row.shape.exceptions || !this.takeRoom(row, ENTRY_BYTES + 2 * key.length)) return known;
    const device = new Map<string, Series>();
    this.#devices.set(detached(key), device);
    this.#targets.add(targetOf(row.shape));
    return device;
  }

  takeRoom({ message }: Row, bytes: number): boolean {
    const hasRoom = this.#bytes + bytes <= this.#maxBytes;
    if (hasRoom) this.#bytes += bytes;
    else this.#fullSince ??= message.receivedAt;
    return hasRoom;
  }

  #passed({ range }: Batch, leftOut: number): number {
    this.#next = range[1];
    return leftOut;
  }
}

/** The points that one write of a batch sends. */
class PointChoice {
  readonly #memory: SentPoints;
  readonly #unitsPerMs: number;
  readonly #keepsAll: boolean;
  readonly #byRow = new Map<Row, KeptPoint[]>();
  readonly #newest = new Map<Series, KeptPoint>();
  #leftOut = 0;

  constructor(memory: SentPoints, precision: Precision, keepsAll: boolean) {
    this.#memory = memory;
    this.#unitsPerMs = UNITS_PER_MS[precision];
    this.#keepsAll = keepsAll;
  }

  /** The row with null for each point that is left out, or nothing if that leaves it no reading. */
  keptOf(row: Row): Row | [] {
    const device = this.#memory.seriesOfDevice(row);
    if (!device) return row;
    const { shape, time, message } = row;
    const values = [...row.values];
    const points: KeptPoint[] = [];
    const leftOutBefore = this.#leftOut;
    // A replay has old messages with gaps between them.
    let rule = this.#keepsAll || message.replayOf !== undefined ? undefined : shape.exceptions;
    let hasReading = false;
    for (const category of ["ATTRIBUTE", "FIELD"]) {
      for (const [index, name] of shape.names.entries()) {
        if ((shape.model === "table" ? shape.categories[index] : "FIELD") !== category) continue;
        const sent = values[index] ?? null;
        if (isNoReading(sent, shape.verbatim)) continue;
        const isField = category === "FIELD";
        const series = this.#seriesOf(device, row, name, isField);
        if (series && isMissing(sent, series)) continue;
        const point = series && { time, receivedAt: message.receivedAt, value: this.#remembered(series, row, sent) };
        const deadband = isField ? rule?.deadbands.get(name) : ONLY_REPEATS;
        const limits = isField ? rule : NO_INTERVALS;
        if (series && point && rule && limits && this.#isNeedless(series, point, deadband, limits)) {
          if (!isField) continue;
          values[index] = null;
          this.#leftOut++;
          continue;
        }
        // An attribute is stored only along with a reading, so a new one means that the whole row is sent.
        if (isField) hasReading = true;
        else rule = undefined;
        if (!series || !point) continue;
        const kept: KeptPoint = { ...point, name, series, standsFor: "none", isStored: false };
        points.push(kept);
        if (this.#isNewest(series, kept, shape.exceptions)) this.#newest.set(series, kept);
      }
    }
    const isWhole = this.#leftOut === leftOutBefore;
    if (!isWhole && !hasReading) return [];
    const keptRow = isWhole ? row : { ...row, values };
    this.#byRow.set(keptRow, points);
    return keptRow;
  }

  /** Whether IoTDB has stored every point in favour of which another was left out. */
  isConfirmedBy(tablets: readonly Tablet[]): boolean {
    for (const { rows, columns } of tablets) {
      const byName = new Map(columns.map((column) => [column.name, column]));
      for (const [position, row] of rows.entries()) {
        for (const point of this.#byRow.get(row) ?? []) {
          const column = byName.get(point.name);
          if (!column || column.cells[position] === null) continue;
          point.isStored = true;
          point.series.type = column.type;
        }
      }
    }
    const unconfirmed = this.#points().filter(
      ({ standsFor, isStored, series }) =>
        standsFor !== "none" && (!isStored || (standsFor === "near" && !mayHoldNumbers(series))),
    );
    for (const { series } of unconfirmed) series.isFailing = true;
    return unconfirmed.length === 0;
  }

  remember(): number {
    const notAllStored = new Set(this.#points().flatMap(({ isStored, series }) => (isStored ? [] : series)));
    for (const [series, { time, receivedAt, value, isStored }] of this.#newest) {
      // A postponed point is stored later, so the one before it is no longer the last.
      series.last = isStored ? { time, receivedAt, value } : undefined;
      series.isFailing &&= notAllStored.has(series);
    }
    return this.#leftOut;
  }

  #points(): KeptPoint[] {
    return [...this.#byRow.values()].flat();
  }

  #seriesOf(device: Map<string, Series>, row: Row, name: string, isField: boolean): Series | undefined {
    const known = device.get(name);
    const rule = row.shape.exceptions;
    const hasRule = rule && (!isField || rule.minIntervalMs > 0 || rule.deadbands.has(name));
    if (known || !hasRule || !this.#memory.takeRoom(row, ENTRY_BYTES + 2 * name.length)) return known;
    const series: Series = { last: undefined, type: undefined, isFailing: false, countsText: false };
    device.set(name, series);
    return series;
  }

  #remembered(series: Series, row: Row, value: Value): Point["value"] {
    if (typeof value === "number") return value;
    if (typeof value === "boolean") return String(value);
    const text = value instanceof Uint8Array ? `X'${value.subarray(0, MAX_TEXT_LENGTH).toHex()}'` : String(value);
    series.countsText ||= this.#memory.takeRoom(row, 2 * MAX_TEXT_LENGTH);
    return series.countsText && text.length <= MAX_TEXT_LENGTH ? detached(text) : undefined;
  }

  #isNeedless(series: Series, point: Point, deadband: Decimal | undefined, rule: Intervals): boolean {
    const pending = this.#newest.get(series);
    const last = pending ?? series.last;
    // A point that is not newer is history or a correction.
    if (!last || series.isFailing || point.time <= last.time) return false;
    const elapsedMs = this.#millisecondsBetween(last.time, point.time);
    let reason: KeptPoint["standsFor"] = "others";
    if (elapsedMs >= rule.minIntervalMs) {
      if (!deadband || elapsedMs >= rule.maxIntervalMs) return false;
      if (last.value === undefined || point.value === undefined) return false;
      if (last.value !== point.value) {
        if (!mayHoldNumbers(series) || !isWithin(last.value, point.value, deadband)) return false;
        reason = "near";
      }
    }
    if (pending && pending.standsFor !== "near") pending.standsFor = reason;
    return true;
  }

  /** An older point takes over only after `max_interval`, as when a device's clock has been set back. */
  #isNewest(series: Series, point: Point, rule: ExceptionRule | undefined): boolean {
    const last = this.#newest.get(series) ?? series.last;
    if (!last || point.time >= last.time) return true;
    return rule !== undefined && point.receivedAt - last.receivedAt >= Math.max(rule.maxIntervalMs, rule.minIntervalMs);
  }

  #millisecondsBetween(earlier: Time, later: Time): number {
    const areNumbers = typeof earlier === "number" && typeof later === "number";
    return (areNumbers ? later - earlier : Number(BigInt(later) - BigInt(earlier))) / this.#unitsPerMs;
  }
}

function mayHoldNumbers({ type }: Series): boolean {
  return type === undefined || NUMBER_TYPES.includes(type);
}

function isMissing(value: Value, { type }: Series): boolean {
  return type !== undefined && isMissingIn(type, value);
}
