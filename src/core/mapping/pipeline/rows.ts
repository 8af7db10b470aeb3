/** Collects a message's rows, and makes sure that none of them overwrites another. */
import { checkRowCount, MAX_COLUMNS, quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { type Row, type Shape, type Time, targetOf, UNITS_PER_MS, type Value } from "../../model/row.ts";
import { addTime, fromMillis, isStorableTime, timeRangeError, timeText } from "../../model/time.ts";
import { comparable, isNoReading, literalText } from "../../model/values.ts";
import type { MappingJob } from "./job.ts";
import { RowColumns, type RowTarget } from "./placement.ts";
import type { PlanCache } from "./plan.ts";

/** A record or a format's row after its values and time have been read. */
export interface PlacedRow {
  readonly target: RowTarget;
  readonly columns: RowColumns;
  /** Undefined for the arrival time. */
  readonly time: Time | undefined;
  /** One for each of the columns. */
  readonly values: readonly Value[];
}

export function hasReading({ columns, traits }: RowColumns, values: readonly Value[]): boolean {
  for (let index = 0; index < values.length; index++) {
    const isField = columns[index]?.category === "FIELD";
    if (isField && !isNoReading(values[index] ?? null, traits.verbatim ?? false)) return true;
  }
  return false;
}

export function rowOf(job: MappingJob, { target, columns, time, values }: PlacedRow, cache?: PlanCache): Row {
  const { message, context } = job;
  const shape = columns.shapeAt(target, cache?.addShape);
  const row = { message, shape, time: time ?? context.arrivalTime(message), values };
  if (target.tags.length === 0) return row;
  for (const tag of target.tags) context.budget.spend(tag.length);
  return { ...row, values: [...(shape.verbatim ? target.tags : target.tags.map(literalText)), ...values] };
}

/** The rows for the records of a flat document. */
export function rowsOfRecords(job: MappingJob, records: readonly PlacedRow[], cache: PlanCache): Row[] {
  let rows = joinNeighbours(job, records, cache);
  if (!hasRisingTimes(rows) && !hasDistinctSeries(records)) {
    const conflicting = findConflicts(job, records);
    if (conflicting.size > 0) rows = records.filter((record) => !conflicting.has(record));
  }
  return rows.map((row) => rowOf(job, row, cache));
}

/** Makes one row of neighbouring records that have one device and time, since IoTDB takes wide rows much faster. */
function joinNeighbours(job: MappingJob, records: readonly PlacedRow[], cache: PlanCache): readonly PlacedRow[] {
  if (!job.route.records.measurement) return records;
  const rows: PlacedRow[] = [];
  for (let start = 0, end = 1; start < records.length; start = end++) {
    const first = records[start] as PlacedRow;
    while (records[end]?.target === first.target && records[end]?.time === first.time) end++;
    const run = end - start > 1 ? records.slice(start, end) : undefined;
    const columns = run && joinedColumns(job, run, cache);
    if (!run || !columns) for (let index = start; index < end; index++) rows.push(records[index] as PlacedRow);
    else {
      const values: Value[] = [];
      for (const record of run) for (const value of record.values) values.push(value);
      rows.push({ target: first.target, columns, time: first.time, values });
    }
  }
  return rows;
}

/** Undefined if a name appears twice, or the row would be too wide. */
function joinedColumns({ route }: MappingJob, run: readonly PlacedRow[], cache: PlanCache): RowColumns | undefined {
  const first = (run[0] as PlacedRow).columns;
  const { joins } = cache.of(route);
  const known = joins.get(first);
  if (known?.parts.length === run.length && known.parts.every((part, index) => part === run[index]?.columns)) {
    return known.joined;
  }
  const parts = run.map(({ columns }) => columns);
  const columns = parts.flatMap((part) => part.columns);
  const isOneRow =
    columns.length + route.target.tags.size <= MAX_COLUMNS &&
    new Set(columns.map(({ name }) => name)).size === columns.length;
  const joined = isOneRow ? new RowColumns(route, first.traits, columns) : undefined;
  joins.set(first, { parts, joined });
  cache.addWeight(16 * columns.length);
  return joined;
}

function hasRisingTimes(rows: readonly PlacedRow[]): boolean {
  for (let index = 1; index < rows.length; index++) {
    const earlier = rows[index - 1]?.time;
    const later = rows[index]?.time;
    if (earlier === undefined || later === undefined || earlier >= later) return false;
  }
  return true;
}

/** Whether no name appears twice, as in a list that has each of a device's tags once. */
function hasDistinctSeries(records: readonly PlacedRow[]): boolean {
  const names = new Set<string>();
  let count = 0;
  for (const { columns } of records) {
    for (const { name } of columns.columns) if (names.add(name).size < ++count) return false;
  }
  return true;
}

/** Reports and returns the records that have different values for one series and time. No one can tell which is right. */
function findConflicts(job: MappingJob, records: readonly PlacedRow[]): Set<PlacedRow> {
  const conflicting = new Set<PlacedRow>();
  for (const [time, atTime] of Map.groupBy(records, (record) => record.time)) {
    if (time === undefined || atTime.length < 2) continue;
    for (const group of Map.groupBy(atTime, ({ target }) => target.id).values()) {
      const names = namesInConflict(group);
      if (names.size === 0) continue;
      for (const record of group) {
        const isInvolved = record.columns.columns.some(
          ({ name }, index) => names.has(name) && record.values[index] !== null,
        );
        if (isInvolved) conflicting.add(record);
      }
      job.report(conflictError(job, group[0] as PlacedRow, time, names));
    }
  }
  return conflicting;
}

/** Each series that has different values, with its label and the first of them. */
function namesInConflict(records: readonly PlacedRow[]): Map<string, { label: string; value: Value }> {
  const firstValues = new Map<string, Value>();
  const names = new Map<string, { label: string; value: Value }>();
  for (const { columns, values } of records) {
    for (let index = 0; index < values.length; index++) {
      const { name = "", label = "" } = columns.columns[index] ?? {};
      const value = values[index] ?? null;
      if (value === null) continue;
      const first = firstValues.get(name);
      if (first === undefined) firstValues.set(name, value);
      else if (comparable(first) !== comparable(value)) names.set(name, { label, value: first });
    }
  }
  return names;
}

function conflictError(
  job: MappingJob,
  { target }: PlacedRow,
  time: Time,
  names: ReturnType<typeof namesInConflict>,
): PayloadError {
  const { records, time: timeRules } = job.route;
  const { precision } = job.context;
  const fields = [...names.values()];
  const key = fields.find(({ value }) => typeof value === "string")?.label ?? "<field>";
  const [other, third] = fields.filter(({ label }) => label !== key);
  const place = target.database === undefined ? `device=….{row.${key}}` : `tag.<column>={row.${key}}`;
  const name = `measurement={row.${key}}${other && !third ? ` and value_field=${other.label}` : ""}`;
  const remedy = timeRules.step
    ? `check that time_step is not finer than the server's precision, ${precision}`
    : `if a field tells them apart, give the route ${records.measurement ? "" : `${name}, or `}${place}; ` +
      "if they are samples in a row, give it a time_field or a time_step";
  const fault = `several rows have different values for ${quoted(fields[0]?.label ?? "")} of ${target.name}`;
  return new PayloadError(`${fault} at ${timeText(time, precision)}, so none is stored; ${remedy}`, "route");
}

/** The checks that the rows of every format pass. Throws PayloadError if the message is past a limit. */
export function storableRows(job: MappingJob, rows: readonly Row[]): readonly Row[] {
  const { precision, budget } = job.context;
  checkRowCount(rows.length);
  // The writer spells out the whole path of each series.
  const counted = rows.length > 1 ? new Set<Shape>() : undefined;
  let hasBadTime = false;
  for (const { shape, time } of rows) {
    hasBadTime ||= !isStorableTime(time, precision);
    if (counted?.has(shape)) continue;
    counted?.add(shape);
    budget.spend(targetOf(shape).length * shape.names.length, shape.names.length);
  }
  const storable = hasBadTime ? rows.filter(({ time }) => isStorableTime(time, precision)) : rows;
  for (const { time } of hasBadTime ? rows : []) {
    if (!isStorableTime(time, precision)) job.report(timeRangeError(time, precision));
  }
  if (storable.length < 2) return storable;
  const arrival = fromMillis(job.message.receivedAt, precision);
  return storable.some(({ time }) => time === arrival) ? spreadUntimed(job, storable, arrival) : storable;
}

/** The device and measurements that a row has values for. In a table, tags tell one device from another. */
function seriesOf({ shape, values }: Row): [device: string, names: string[]] {
  const isField = (index: number): boolean => shape.model === "tree" || shape.categories[index] === "FIELD";
  const tags = shape.names.flatMap((name, index) => (isField(index) ? [] : [`${name}=${values[index]}`]));
  const device = shape.model === "tree" ? shape.device : [targetOf(shape), ...tags.sort()].join("\n");
  return [device, shape.names.filter((_, index) => isField(index) && values[index] !== null)];
}

/**
 * Rows of one message that have no time would overwrite each other at its arrival time. The last keeps that time, and
 * each earlier one of the same series goes one unit further back. A row is reported instead if it would reach the time
 * of the topic's previous message. The queue saved that gap with the message, so a replay gets the same times.
 */
function spreadUntimed(job: MappingJob, rows: readonly Row[], arrival: Time): Row[] {
  const { message, match, context } = job;
  const gap = message.gapBefore ?? message.receivedAt - match.lastArrival;
  const room = (gap < 0 ? Number.POSITIVE_INFINITY : gap) * UNITS_PER_MS[context.precision];
  const takenByDevice = new Map<string, Map<string, number>>();
  const spread: Row[] = [];
  for (const row of rows.toReversed()) {
    const [device, series] = row.time === arrival ? seriesOf(row) : ["", []];
    const taken = takenByDevice.get(device) ?? new Map<string, number>();
    takenByDevice.set(device, taken);
    const steps = series.reduce((most, name) => Math.max(most, taken.get(name) ?? 0), 0);
    for (const name of series) taken.set(name, steps + 1);
    if (steps === 0) spread.push(row);
    else if (steps < room) spread.push({ ...row, time: addTime(arrival, -steps) });
    else {
      const fault = `several rows for ${targetOf(row.shape)} have no time, and came too fast to get one each`;
      job.report(new PayloadError(`${fault}; give each row a timestamp`, "time"));
    }
  }
  return spread.reverse();
}
