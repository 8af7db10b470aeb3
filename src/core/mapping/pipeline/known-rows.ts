/**
 * What the fast path remembers of the rows that the pipeline made of a payload: for each value and time, the place of
 * the scalar that gave it. A later payload of that layout gives the same rows with its own scalars, if they are plain.
 */

import type { Message } from "../../model/message.ts";
import type { Row, Shape, Time, Value } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { epochTime, isStorableTime } from "../../model/time.ts";
import { isNoReading } from "../../model/values.ts";
import type { Writable } from "../../util/writable.ts";
import type { FormatContext } from "../formats/contract.ts";
import { type DocumentNode, type DocumentObject, isScalar, type Scalar, scalarText } from "../formats/document.ts";
import type { Route } from "../routes/route.ts";
import type { CurrentRecord } from "./current-record.ts";
import type { MappingJob } from "./job.ts";
import type { RecordNotices } from "./record-notices.ts";
import { plainTime } from "./times.ts";
import { isPlainValue, scalarValue } from "./values.ts";

interface KnownRow {
  /** Its tags, and then null for each other column. */
  readonly blank: readonly Value[];
  /** For each column after the tags, its place among the payload's scalars. */
  readonly values: readonly number[];
  /** The places of the times of the records that it was joined from. Empty for the arrival time. */
  readonly times: readonly number[];
}

/** It does not name the devices, so the topics of one make of device can share it. */
export interface KnownRows {
  readonly rows: readonly KnownRow[];
  /** As in IoTDB's JSON and line protocol: any text is a value, and any number a time. */
  readonly isLiteral: boolean;
  /** A series is in several rows, so their times must rise, or the pipeline has to look for conflicts. */
  readonly repeatsSeries: boolean;
  /** Of a payload that is one record, if other values in it could cause a notice. */
  readonly notices?: RecordNotices | undefined;
}

export function knownRow({ values: all }: Row, values: readonly number[], times: readonly number[]): KnownRow {
  const tags = detached(all.slice(0, all.length - values.length));
  return { blank: [...tags, ...values.map(() => null)], values, times: [...new Set(times)] };
}

export function areAlike(a: KnownRows, b: KnownRows): boolean {
  const haveSameTraits = a.isLiteral === b.isLiteral && a.repeatsSeries === b.repeatsSeries && a.notices === b.notices;
  return haveSameTraits && JSON.stringify(a.rows) === JSON.stringify(b.rows);
}

/** Where each object of a document starts among its scalars, and which of those scalars are null. */
export class DocumentPlaces {
  readonly nulls: number[] = [];
  readonly #starts = new Map<DocumentNode, number>();
  #count = 0;

  constructor(document: DocumentNode) {
    this.#visit(document);
  }

  startOf(node: DocumentNode | undefined): number | undefined {
    return node === undefined ? undefined : this.#starts.get(node);
  }

  /** The place of the scalar that an object has under a key. */
  placeOf(object: DocumentObject, key: string): number | undefined {
    let place = this.#starts.get(object) ?? 0;
    for (const [other, child] of object) {
      if (other === key) return isScalar(child) ? place : undefined;
      place += countScalars(child);
    }
    return undefined;
  }

  #visit(node: DocumentNode): void {
    if (node === null) this.nulls.push(this.#count);
    if (isScalar(node)) this.#count++;
    else {
      this.#starts.set(node, this.#count);
      for (const child of node.values()) this.#visit(child);
    }
  }
}

function countScalars(node: DocumentNode): number {
  return isScalar(node) ? 1 : [...node.values()].reduce((sum: number, child) => sum + countScalars(child), 0);
}

/**
 * Traces the rows of a flat payload back to its scalars. Undefined if more than plain values decided what they are.
 * Without `places`, the payload is the one record.
 */
export function traceRows(
  job: MappingJob,
  records: readonly CurrentRecord[],
  rows: readonly Row[],
  places?: DocumentPlaces,
): KnownRows | undefined {
  if (rows.length === 0 || job.problems.length > 0 || job.notices || job.filteredRecords > 0) return undefined;
  const known: KnownRow[] = [];
  const series = new Set<string>();
  let repeatsSeries = false;
  let [values, times]: [number[], (number | null)[]] = [[], []];
  for (const record of records) {
    const { plan, scalars, row } = record;
    const start = places ? places.startOf(record.node) : 0;
    if (start === undefined) return undefined;
    if (plan.readings.length === 0 && job.route.records.valueField) continue;
    const time = timePlace(job.route, record, start, places);
    if (!row || time === undefined || plan.listChecks.length > 0 || (plan.pair && records.length > 1)) return undefined;
    if (places && plan.notices?.dependOnValues(time !== null, records.length === 1)) return undefined;
    for (const { index, name, rule } of row.columns.columns) {
      if (rule || !isPlainValue(scalars[index] ?? null)) return undefined;
      values.push(start + index);
      repeatsSeries ||= series.size === series.add(`${row.target.id}.${name}`).size;
    }
    times.push(time);
    const joined = rows[known.length];
    if (joined?.values.length !== row.target.tags.length + values.length) continue;
    const timed = times.filter((place) => place !== null);
    if (timed.length < times.length && (timed.length > 0 || row.time !== undefined)) return undefined;
    known.push(knownRow(joined, values, timed));
    [values, times] = [[], []];
  }
  const notices = places ? undefined : records[0]?.plan.notices;
  return known.length === rows.length ? { rows: known, isLiteral: false, repeatsSeries, notices } : undefined;
}

/**
 * The place of the one field that can give a record its time, or null if there is none. Undefined if there are several,
 * or it gave no time, since the values then decide which fields are stored.
 */
function timePlace(
  route: Route,
  record: CurrentRecord,
  start: number,
  places?: DocumentPlaces,
): number | null | undefined {
  const { field } = route.time;
  const [reference] = field ?? [];
  if (field && (field.length > 1 || typeof reference !== "object" || reference.scope !== "row")) return undefined;
  const name = typeof reference === "object" ? reference.name : undefined;
  const { layout, timeFields } = record.plan;
  const own =
    name === undefined ? timeFields.map(({ index }) => index) : [layout.indexOf(name)].filter((index) => index >= 0);
  if (own.length > 0) {
    const gaveTime = name !== undefined || record.selection !== record.plan.selection;
    return own.length === 1 && gaveTime ? start + (own[0] as number) : undefined;
  }
  for (let outer = record.around.outer; outer; outer = outer.outer) {
    const keys = name === undefined ? outer.timeKeys : [name].filter((key) => outer.find(key) !== undefined);
    if (keys.length > 0) return keys.length === 1 ? places?.placeOf(outer.object, keys[0] as string) : undefined;
  }
  return null;
}

/** The rows that a sender's payloads give, if the scalars that decide where rows go have this `key`. */
export interface SenderRows {
  readonly key: string;
  readonly known: KnownRows;
  /** That of the first row. */
  readonly shape: Shape;
  /** One for each row, if there are several. */
  readonly shapes: readonly Shape[] | undefined;
}

export function senderRows(key: string, known: KnownRows, rows: readonly Row[]): SenderRows {
  const shapes = rows.map(({ shape }) => shape);
  return { key, known, shape: shapes[0] as Shape, shapes: shapes.length > 1 ? shapes : undefined };
}

/** The payload that a skeleton of this route has just read. */
export interface ReadPayload {
  readonly scalars: readonly Scalar[];
  readonly route: Route;
}

/** A row that can be filled again. */
export type RowToFill = Writable<Row> & { readonly values: Value[] };

/** The rows of a payload with these scalars. Undefined if the pipeline has to decide. */
export function rowsLike(
  sender: SenderRows,
  payload: ReadPayload,
  message: Message,
  context: FormatContext,
): Row | Row[] | undefined {
  const { known, shape, shapes } = sender;
  if (!shapes) {
    const row = { message, shape, time: 0, values: (known.rows[0] as KnownRow).blank.slice() };
    return fillOnlyRow(row, sender, payload, context) ? row : undefined;
  }
  // Each row without a time is counted if it shares the arrival time, and must not be counted again by the pipeline.
  if (message.sharesTime || causesNotice(known, payload, message)) return undefined;
  const made: Row[] = [];
  for (const earlier of known.rows) {
    const row = { message, shape: shapes[made.length] as Shape, time: 0, values: earlier.blank.slice() };
    if (!fillRow(row, earlier, known.isLiteral, payload, context)) return undefined;
    if (known.repeatsSeries && made.length > 0 && row.time <= (made[made.length - 1] as Row).time) return undefined;
    made.push(row);
  }
  return made;
}

/** As `rowsLike`, if the payload gives one row. That row must have its message already. Returns whether it did. */
export function fillOnlyRow(
  row: RowToFill,
  { known, shape, shapes }: SenderRows,
  payload: ReadPayload,
  context: FormatContext,
): boolean {
  if (shapes || causesNotice(known, payload, row.message)) return false;
  row.shape = shape;
  return fillRow(row, known.rows[0] as KnownRow, known.isLiteral, payload, context);
}

function causesNotice({ rows, notices }: KnownRows, { scalars }: ReadPayload, { origin }: Message): boolean {
  return Boolean(notices?.find(scalars, origin.topic, (rows[0] as KnownRow).times.length > 0, true));
}

function fillRow(
  row: RowToFill,
  earlier: KnownRow,
  isLiteral: boolean,
  { scalars, route }: ReadPayload,
  context: FormatContext,
): boolean {
  const { message, values } = row;
  const { precision } = context;
  let time: Time | undefined;
  if (earlier.times.length > 0) {
    const written = scalars[earlier.times[0] as number] ?? null;
    time = isLiteral
      ? epochTime(
          typeof written === "number" ? written : (scalarText(written) ?? ""),
          route.time.unit ?? precision,
          precision,
        )
      : plainTime(written, route.time, precision, message.receivedAt);
    if (time === undefined || !isStorableTime(time, precision)) return false;
    for (let index = 1; index < earlier.times.length; index++) {
      if (scalars[earlier.times[index] as number] !== written) return false;
    }
  }
  const { blank } = earlier;
  const tags = blank.length - earlier.values.length;
  if (values.length !== blank.length) values.length = blank.length;
  for (let column = 0; column < tags; column++) values[column] = blank[column] as Value;
  let hasReading = false;
  for (let column = 0; column < earlier.values.length; column++) {
    const scalar = scalars[earlier.values[column] as number] ?? null;
    const isNumber = typeof scalar === "number";
    if (!isNumber && !isLiteral && !isPlainValue(scalar)) return false;
    const value = isNumber ? scalar : scalarValue(scalar);
    values[tags + column] = value;
    hasReading ||= isNumber || !isNoReading(value, false);
  }
  if (hasReading) row.time = time ?? context.arrivalTime(message);
  return hasReading;
}
