/** Reads the records of a flat document, which is any that is not in IoTDB's form. Each scalar is a measurement. */
import { MAX_NAME_LENGTH, quoted } from "../../model/limits.ts";
import { deviceBelow, isPathTopic, topicDevice, topicLevels } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import type { Row, Value } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { comparable } from "../../model/values.ts";
import { type Scalar, scalarText } from "../formats/document.ts";
import type { Route } from "../routes/route.ts";
import { fill, type ReferenceValues, referenceText } from "../routes/template.ts";
import { CurrentRecord } from "./current-record.ts";
import { type LayoutToken, scanRecord } from "./fields.ts";
import type { MappingJob } from "./job.ts";
import { nameAmong } from "./lists.ts";
import { findTarget, type RowColumns, type RowTarget } from "./placement.ts";
import type { PlanCache, RecordPlan, RoutePlans } from "./plan.ts";
import { type DeviceRecord, mixedDevices } from "./record-notices.ts";
import type { PickedRecord } from "./records.ts";
import { hasReading, type PlacedRow, rowOf, rowsOfRecords } from "./rows.ts";
import { isBlank, NO_READING_WORD, readFlatValue, scalarValue } from "./values.ts";

export const USE_AUTO =
  "to store any payload under its topic, set mqtt_payload_formatter=auto or add a route with formatter=auto";

/** Whether the route leaves it to the payload or the topic to say what the device and the measurements are. */
export function leavesPlaceOpen({ target, records }: Route): boolean {
  return !target.device && !target.table && !records.areDescribed;
}

/** Under `json`, a payload needs a device of its own or a topic that is a path, unless the route says more. */
export function needsDevice(route: Route): boolean {
  return route.format.kind === "documents" && route.format.needsDevice === true && leavesPlaceOpen(route);
}

export function noDeviceError(isBare: boolean): PayloadError {
  const what = isBare ? `is a bare value, not IoTDB's JSON,` : 'names no "device"';
  return new PayloadError(`the payload ${what} and the topic does not start with root; ${USE_AUTO}`, "route");
}

/** Whether `keep_if` keeps a record. One that it does not keep is counted. */
export function isKept(job: MappingJob, record: ReferenceValues): boolean {
  for (const { field, values } of job.route.records.keepIf) {
    if (values.has(comparable(scalarValue(record.valueOf(field) ?? null)))) continue;
    job.filteredRecords++;
    return false;
  }
  return true;
}

/** A record that may be a name and a value. */
interface NamedValue {
  readonly row: PlacedRow;
  readonly name: string;
  /** The options that would read it. */
  readonly options: string;
}

/** Reads the records of one message, and then gives their rows. */
export class FlatRecordReader {
  readonly records: CurrentRecord[] = [];
  readonly #job: MappingJob;
  readonly #cache: PlanCache;
  readonly #plans: RoutePlans;
  readonly #placed: PlacedRow[] = [];
  #lastTarget: RowTarget | undefined;
  #lastTargetKey: string | undefined;
  #namedValues: NamedValue[] | undefined;
  #deviceRecords: DeviceRecord[] | undefined;
  /** Whether any record had the route's `value_field`. Undefined until one has been asked. */
  #foundValueField: boolean | undefined;

  constructor(job: MappingJob, cache: PlanCache) {
    this.#job = job;
    this.#cache = cache;
    this.#plans = cache.of(job.route);
  }

  /** Throws PayloadError if the whole record cannot be stored. `isAlone` says that the message has no other. */
  read({ node, around, position }: PickedRecord, isAlone: boolean): void {
    const tokens: LayoutToken[] = [];
    const scalars: Scalar[] = [];
    scanRecord(node, tokens, scalars);
    const record = new CurrentRecord(
      this.#job,
      this.#cache.planFor(this.#job.route, this.#plans, tokens),
      scalars,
      around,
    );
    record.node = node;
    this.readRecord(record, position, isAlone);
  }

  readRecord(record: CurrentRecord, position: number, isAlone: boolean): void {
    const job = this.#job;
    const { route, context } = job;
    const { topic } = job.message.origin;
    const { plan, scalars, around } = record;
    const isBare = plan.layout.kind === "scalar";
    this.records.push(record);
    context.budget.spend(topic.length + plan.characters, scalars.length);
    if (needsDevice(route) && !isPathTopic(topic)) throw noDeviceError(isBare);
    if (!isKept(job, record)) return;
    if (route.records.valueField) {
      this.#foundValueField ||= plan.readings.length > 0;
      if (plan.readings.length === 0) return;
    }

    const time = record.readTime(position);
    if (plan.listChecks.length > 0) this.#refuseLists(record);
    // Messages such as a join or a status have no readings, and need not have the fields that name the device.
    if (this.#isEmpty(record)) return;

    const topicIsSeries = isBare && job.topicIsSeries;
    const target = this.#targetOf(record, topicIsSeries);
    let measurement = route.records.measurement && fill(route.records.measurement, record);
    if (topicIsSeries) measurement = topicLevels(topic).pop();
    context.budget.spend(target.name.length + (measurement?.length ?? 0) * plan.readings.length);
    const columns = record.selection.columnsFor(measurement);
    for (const error of columns.errors) job.report(error);
    const values = this.#readValues(record, columns, isBare && isAlone && !around.outer);
    if (!hasReading(columns, values)) return;

    record.row = { target, columns, time, values };
    this.#placed.push(record.row);
    if (plan.pair && !isAlone) this.#noteNamedValue(record, record.row, plan.pair);
    if (plan.notices) this.#addNotices(record, record.row, isAlone);
    if (plan.timeAsKey) {
      const text = `the key ${quoted(plan.timeAsKey)} looks like a time, but is stored as part of a name`;
      job.notice("time_as_key", text, "give the route a rows_from that ends in {at}, and time_field={at}");
    }
  }

  /** The rows of all the records that were read. */
  finish(): Row[] {
    const job = this.#job;
    if (this.#foundValueField === false) {
      const text = "no record has the route's value_field, so nothing is stored";
      job.notice("value_missing", text, "check the route's value_field and rows_from");
    }
    if (this.#placed.length < 2) return this.#placed.map((row) => rowOf(job, row, this.#cache));
    const mixed = this.#deviceRecords && mixedDevices(this.#deviceRecords);
    if (mixed) job.notice(mixed.kind, mixed.text, mixed.remedy);
    const rows = this.#namedValues ? this.#withoutMixedNames(this.#namedValues) : this.#placed;
    return rowsOfRecords(job, rows, this.#cache);
  }

  #addNotices({ plan, scalars }: CurrentRecord, { target, time }: PlacedRow, isAlone: boolean): void {
    const job = this.#job;
    const isTimed = time !== undefined;
    // The reason of a reject says more, and its route would answer these too.
    if (!plan.notices || job.problems.length > 0) return;
    const found = plan.notices.find(scalars, job.message.origin.topic, isTimed, isAlone);
    if (found) for (const { kind, text, remedy } of found) job.notice(kind, text, remedy);
    if (isAlone) return;
    for (const { index, path } of plan.notices.deviceFields) {
      const id = scalarText(scalars[index]);
      this.#deviceRecords ??= [];
      if (id !== undefined) this.#deviceRecords.push({ target: target.id, key: path, id, isTimed });
    }
  }

  #refuseLists(record: CurrentRecord): void {
    let refused: Set<number> | undefined;
    for (const { covers, reason } of record.plan.listChecks) {
      const text = refused?.has(covers[0] ?? -1) ? undefined : reason(record.scalars);
      if (text === undefined) continue;
      refused ??= new Set();
      for (const index of covers) refused.add(index);
      record.selection = record.selection.without(covers);
      this.#job.report(new PayloadError(text, "route"));
    }
  }

  #isEmpty({ plan, scalars, selection }: CurrentRecord): boolean {
    for (const { index, name } of selection.readings) {
      const scalar = scalars[index] ?? null;
      if (typeof scalar === "number") return false;
      // A name that is too long has to be reported, and a map may give a word such as `unknown` a meaning.
      if (name.length > MAX_NAME_LENGTH || (scalar !== null && this.#job.route.values.maps.length > 0)) return false;
      const isBareWord = plan.layout.kind === "scalar" && typeof scalar === "string" && NO_READING_WORD.test(scalar);
      if (!isBlank(scalar) && !isBareWord) return false;
    }
    return true;
  }

  #readValues({ scalars }: CurrentRecord, { columns }: RowColumns, isWholePayload: boolean): Value[] {
    const values = new Array<Value>(columns.length);
    let next = 0;
    for (const column of columns) {
      const scalar = scalars[column.index] ?? null;
      const isPlain = typeof scalar === "number" && !column.rule;
      values[next++] = isPlain ? scalar : readFlatValue(this.#job, column, scalar, isWholePayload);
    }
    return values;
  }

  #targetOf(record: CurrentRecord, topicIsSeries: boolean): RowTarget {
    const { route, message, context } = this.#job;
    const { variables } = route.target;
    // A route with variables has a device or a table, so its topic is never a series.
    let key = topicIsSeries ? "series" : "";
    for (const variable of variables) {
      const text = referenceText(variable, record);
      context.budget.spend(text.length);
      key = variables.length === 1 ? text : `${key}${text.length}:${text}`;
    }
    if (this.#lastTarget && this.#lastTargetKey === key) return this.#lastTarget;
    this.#lastTarget =
      this.#plans.targets.get(message.origin.topic, key)?.target ?? this.#newTarget(record, key, topicIsSeries);
    this.#lastTargetKey = key;
    return this.#lastTarget;
  }

  #newTarget(record: CurrentRecord, key: string, topicIsSeries: boolean): RowTarget {
    const { route, message, context } = this.#job;
    const { topic } = message.origin;
    const device = (): string =>
      topicIsSeries ? deviceBelow("root", topicLevels(topic).slice(0, -1)) : topicDevice(topic, context.devicePrefix);
    const target = detached(findTarget(route.target, record, context.devicePrefix, { device }));
    // Most topics come here only once, since the fast path takes their later messages.
    if (this.#job.match.lastArrival === 0 && this.records.length === 1) return target;
    this.#plans.targets.set(topic, { key: detached(key), target });
    this.#cache.addWeight(topic.length + key.length + 2 * target.id.length);
    return target;
  }

  #noteNamedValue(
    { scalars }: CurrentRecord,
    row: PlacedRow,
    { names, value, keys }: NonNullable<RecordPlan["pair"]>,
  ): void {
    const index = nameAmong(names, keys, scalars);
    if (index === undefined) return;
    const options = `measurement={row.${keys.get(index)}} and value_field=${keys.get(value ?? -1)}`;
    this.#namedValues ??= [];
    this.#namedValues.push({ row, name: scalarText(scalars[index]) ?? "", options });
  }

  /** Records with different names would put the values of different sensors into one series. */
  #withoutMixedNames(namedValues: readonly NamedValue[]): PlacedRow[] {
    const mixed = new Set<PlacedRow>();
    for (const group of Map.groupBy(namedValues, ({ row }) => row.target.id).values()) {
      const [first] = group;
      const other = group.find(({ name }) => name !== first?.name);
      if (!first || !other) continue;
      for (const { row } of group) mixed.add(row);
      const fault = `the records hold names and values, so ${quoted(first.name)} and ${quoted(other.name)} would share one series`;
      const remedy = `read them with a route that has ${first.options}, or store them as they are with lists=by_position`;
      this.#job.report(new PayloadError(`${fault}; ${remedy}`, "route"));
    }
    return this.#placed.filter((row) => !mixed.has(row));
  }
}
