/** Reads the records of a flat document, which is any that is not in IoTDB's form. Each scalar is a measurement. */
import { MAX_NAME_LENGTH, quoted } from "../../model/limits.ts";
import { deviceBelow, isPathTopic, topicDevice, topicLevels } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import type { Row, Time, Value } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { comparable } from "../../model/values.ts";
import { type Scalar, scalarText } from "../formats/document.ts";
import type { Route } from "../routes/route.ts";
import {
  fill,
  type Reference,
  type ReferenceValues,
  referencesOf,
  referenceText,
  type Template,
} from "../routes/template.ts";
import { type LayoutToken, scanRecord } from "./fields.ts";
import type { MappingJob } from "./job.ts";
import { nameAmong } from "./lists.ts";
import { findTarget, type RowTarget } from "./placement.ts";
import type { PlanCache, RecordPlan, RoutePlans } from "./plan.ts";
import { NO_SURROUNDINGS, type OuterObject, type PickedRecord, type Surroundings } from "./records.ts";
import { hasReading, type PlacedRow, rowOf, rowsOfRecords } from "./rows.ts";
import { readTime, steppedTime } from "./times.ts";
import { isBlank, NO_READING_WORD, readFlatValue, scalarValue } from "./values.ts";

export const USE_AUTO =
  "to store any payload under its topic, set mqtt_payload_formatter=auto or add a route with formatter=auto";

/** Under `json`, a payload needs a device of its own or a topic that is a path, unless the route says more. */
export function needsDevice({ format, target, records }: Route): boolean {
  return (
    format.kind === "documents" &&
    format.needsDevice === true &&
    !target.device &&
    !target.table &&
    !records.areDescribed
  );
}

export function noDeviceError(isBare: boolean): PayloadError {
  const what = isBare ? `is a bare value, not IoTDB's JSON,` : 'names no "device"';
  return new PayloadError(`the payload ${what} and the topic does not start with root; ${USE_AUTO}`, "route");
}

/** Whether `keep_if` keeps a record. One that it does not keep is counted. */
export function isKept(job: MappingJob, values: ReferenceValues): boolean {
  for (const { field, values: wanted } of job.route.records.keepIf) {
    const value = scalarValue(values.valueOf(field) ?? null);
    if (wanted.has(comparable(value))) continue;
    job.filteredRecords++;
    return false;
  }
  return true;
}

/** Reads the records of one message. Between its calls, it stands for the current record in the route's templates. */
export class FlatRecordReader implements ReferenceValues {
  /** The plan and the scalars of the current record. */
  plan!: RecordPlan;
  scalars!: readonly Scalar[];
  readonly #job: MappingJob;
  readonly #cache: PlanCache;
  readonly #plans: RoutePlans;
  readonly #placed: PlacedRow[] = [];
  #around = NO_SURROUNDINGS;
  /** The current record's fields that are not stored after all, in the form that `columnsFor` takes. */
  #omitted = "";
  #lastTarget: { readonly key: string; readonly target: RowTarget } | undefined;
  #lastDate: { readonly text: string; readonly time: Time | null | undefined } | undefined;
  /** The records that may be a name and a value, with that name. */
  #pairs: { readonly row: PlacedRow; readonly name: string; readonly route: string }[] | undefined;
  #recordsWithoutValue = 0;
  #recordsWithValue = 0;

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
    this.readScalars(this.#cache.planFor(this.#job.route, this.#plans, tokens), scalars, around, position, isAlone);
  }

  readScalars(
    plan: RecordPlan,
    scalars: readonly Scalar[],
    around: Surroundings,
    position: number,
    isAlone: boolean,
  ): void {
    const job = this.#job;
    const { route, context } = job;
    const { topic } = job.message.source;
    const isBare = plan.layout.kind === "scalar";
    this.plan = plan;
    this.scalars = scalars;
    this.#around = around;
    this.#omitted = "";
    context.budget.spend(topic.length + plan.characters, scalars.length);
    const topicIsSeries = needsDevice(route) && isBare;
    if (needsDevice(route) && !isPathTopic(topic)) throw noDeviceError(isBare);
    if (!isKept(job, this)) return;
    if (route.records.valueField) {
      if (plan.readings.length === 0) this.#recordsWithoutValue++;
      else this.#recordsWithValue++;
      if (plan.readings.length === 0) return;
    }

    let time = route.time.field ? this.#timeInField(route.time.field) : this.#timeInUsualKeys();
    if (route.time.step !== undefined) {
      time = steppedTime(time ?? context.arrivalTime(job.message), position, route.time.step, context.precision);
    }
    if (plan.listChecks.length > 0) this.#refuseLists();
    // Messages such as a join or a status have no readings, and need not have the fields that name the device.
    if (this.#isEmpty(isBare)) return;

    const target = this.#target(topicIsSeries);
    const measurement = route.records.measurement
      ? fill(route.records.measurement, this)
      : topicIsSeries
        ? topicLevels(topic).pop()
        : undefined;
    context.budget.spend(target.name.length + (measurement?.length ?? 0) * plan.readings.length);
    const columns = plan.columnsFor(this.#omitted, measurement, this.#cache);
    for (const error of columns.errors) job.report(error);
    const isWholePayload = isBare && isAlone && !around.outer;
    const values: Value[] = [];
    for (const column of columns.columns) {
      const scalar = scalars[column.index] ?? null;
      values.push(
        typeof scalar === "number" && !column.rule ? scalar : readFlatValue(job, column, scalar, isWholePayload),
      );
    }
    if (!hasReading(columns, values)) return;
    const row = { target, columns, time, values };
    this.#placed.push(row);
    if (plan.pair && !isAlone) this.#notePair(row, plan.pair);
    if (plan.timeAsKey) {
      const remedy = "give the route a rows_from that ends in {at}, and time_field={at}";
      job.notice(
        "time_as_key",
        `the key ${quoted(plan.timeAsKey)} looks like a time, but is stored as part of a name`,
        remedy,
      );
    }
  }

  /** The rows of all the records that were read. */
  finish(): Row[] {
    const job = this.#job;
    if (this.#recordsWithoutValue > 0 && this.#recordsWithValue === 0) {
      job.notice(
        "value_missing",
        "no record has the route's value_field, so nothing is stored",
        "check the route's value_field and rows_from",
      );
    }
    const [first, second] = this.#placed;
    if (!second) return first ? [rowOf(job, first, this.#cache)] : [];
    return rowsOfRecords(job, this.#pairs ? this.#withoutMixedPairs(this.#pairs) : this.#placed, this.#cache);
  }

  valueOf(reference: Reference): Scalar | undefined {
    const { source, name } = reference;
    if (source === "key") {
      let captured = this.#around.keys;
      while (captured && captured.name !== name) captured = captured.earlier;
      return captured?.key;
    }
    if (source !== "row" && source !== "payload") return this.#job.valueOf(reference);
    const index = this.plan.layout.indexOf(name);
    const own = index < 0 ? undefined : this.scalars[index];
    if (source === "payload") return this.#fromTop(this.#around.outer, name) ?? (this.#isTop ? own : undefined);
    let value = own;
    for (let outer = this.#around.outer; (value ?? null) === null && outer; outer = outer.outer)
      value = outer.find(name);
    return value;
  }

  get #isTop(): boolean {
    return this.#job.route.records.path.length === 0;
  }

  /** `{payload.…}` starts at the envelope of a `decode_field`, if there is one, and then at the document. */
  #fromTop(object: OuterObject | undefined, path: string): Scalar | undefined {
    if (!object) return undefined;
    const isTop = !object.outer || (!object.outer.outer && this.#job.route.isWrapped);
    return this.#fromTop(object.outer, path) ?? (isTop ? object.find(path) : undefined);
  }

  #timeInField(field: Template): Time | undefined {
    const [first] = field;
    const isOneField = field.length === 1 && typeof first === "object";
    const missing = isOneField ? undefined : referencesOf(field).find((part) => (this.valueOf(part) ?? null) === null);
    const value = isOneField ? (this.valueOf(first) ?? null) : missing ? null : fill(field, this);
    const name = (isOneField ? first : (missing ?? referencesOf(field)[0]))?.name ?? "";
    if (value !== null) return this.#time(name, value) ?? undefined;
    const text = `the route's time_field, ${name}, is not in the payload, so the arrival time is used`;
    this.#job.notice("time_missing", text, "check the spelling of time_field");
    return undefined;
  }

  /** The first time in the record, or else in the objects around it. Neither that field nor an unusable date is stored. */
  #timeInUsualKeys(): Time | undefined {
    const { timeFields, layout } = this.plan;
    let found: Time | undefined;
    let hasDate = false;
    for (const index of timeFields) {
      const time = this.#time(layout.fields[index]?.path ?? "", this.scalars[index] ?? null);
      if (time === undefined || (time !== null && found !== undefined)) continue;
      this.#omitted += `${index},`;
      found ??= time ?? undefined;
      hasDate = true;
    }
    // A record whose own date is unusable must not take that of the whole message.
    for (let outer = hasDate ? undefined : this.#around.outer; outer && found === undefined; outer = outer.outer) {
      for (const key of outer.timeKeys) found ??= this.#time(key, outer.find(key) ?? null) ?? undefined;
    }
    return found;
  }

  /** Records often share a date, and reading one takes long. */
  #time(name: string, value: Scalar): Time | null | undefined {
    if (typeof value !== "string") return readTime(this.#job, name, value);
    if (
      this.#lastDate?.text !== value ||
      this.#lastDate.time === undefined ||
      (name === "timestamp" && needsDevice(this.#job.route))
    ) {
      this.#lastDate = { text: value, time: readTime(this.#job, name, value) };
    }
    return this.#lastDate.time;
  }

  #refuseLists(): void {
    let refused: Set<number> | undefined;
    for (const { covers, reason } of this.plan.listChecks) {
      const text = refused?.has(covers[0] ?? -1) ? undefined : reason(this.scalars);
      if (text === undefined) continue;
      refused ??= new Set();
      for (const index of covers) refused.add(index);
      this.#job.report(new PayloadError(text, "route"));
    }
    if (refused) this.#omitted += `${[...refused]},`;
  }

  #isEmpty(isBare: boolean): boolean {
    const hasMaps = this.#job.route.values.maps.length > 0;
    let omitted: Set<string> | undefined;
    for (const { index, name } of this.plan.readings) {
      const scalar = this.scalars[index] ?? null;
      const isNone = isBlank(scalar) || (isBare && typeof scalar === "string" && NO_READING_WORD.test(scalar));
      // A name that is too long has to be reported, and a map may give a word such as `unknown` a meaning.
      if (isNone && name.length <= MAX_NAME_LENGTH && (scalar === null || !hasMaps)) continue;
      if (this.#omitted === "" || (this.plan.listChecks.length === 0 && !this.plan.timeFields.includes(index)))
        return false;
      omitted ??= new Set(this.#omitted.split(","));
      if (!omitted.has(String(index))) return false;
    }
    return true;
  }

  #target(topicIsSeries: boolean): RowTarget {
    const { route, message, context } = this.#job;
    const { topic } = message.source;
    let key = topicIsSeries ? "series" : "";
    for (const variable of route.target.variables) {
      const text = referenceText(variable, this);
      context.budget.spend(text.length);
      key = route.target.variables.length === 1 ? text : `${key}${text.length}:${text}`;
    }
    if (this.#lastTarget?.key === key) return this.#lastTarget.target;
    let byKey = this.#plans.targets.get(topic);
    let target = byKey?.get(key);
    if (!target) {
      const device = (): string =>
        topicIsSeries ? deviceBelow("root", topicLevels(topic).slice(0, -1)) : topicDevice(topic, context.devicePrefix);
      // Copied, so that the cache holds no slice of the payload.
      target = JSON.parse(
        JSON.stringify(findTarget(route.target, this, context.devicePrefix, { device })),
      ) as RowTarget;
      byKey ??= new Map();
      this.#plans.targets.set(topic, byKey.set(detached(key), target));
      this.#cache.addWeight(topic.length + key.length + 2 * target.id.length);
    }
    this.#lastTarget = { key, target };
    return target;
  }

  #notePair(row: PlacedRow, { names, value, keys }: NonNullable<RecordPlan["pair"]>): void {
    const index = nameAmong(names, keys, this.scalars);
    if (index === undefined) return;
    const route = `measurement={row.${keys.get(index)}} and value_field=${keys.get(value ?? -1)}`;
    this.#pairs ??= [];
    this.#pairs.push({ row, name: scalarText(this.scalars[index]) ?? "", route });
  }

  /** Records with different names would put the values of different sensors into one series. */
  #withoutMixedPairs(pairs: readonly { row: PlacedRow; name: string; route: string }[]): PlacedRow[] {
    const mixed = new Set<PlacedRow>();
    for (const group of Map.groupBy(pairs, ({ row }) => row.target.id).values()) {
      const [first] = group;
      const other = group.find(({ name }) => name !== first?.name);
      if (!first || !other) continue;
      for (const { row } of group) mixed.add(row);
      const fault = `the records hold names and values, so ${quoted(first.name)} and ${quoted(other.name)} would share one series`;
      const remedy = `read them with a route that has ${first.route}, or store them as they are with lists=by_position`;
      this.#job.report(new PayloadError(`${fault}; ${remedy}`, "route"));
    }
    return this.#placed.filter((row) => !mixed.has(row));
  }
}
