/**
 * Reads a JSON payload of one record without parsing it, by matching it against the skeletons of earlier payloads.
 * It is only a cache, and decides nothing. If the payload's values are plain, and its sender and names are those of an
 * earlier one, its row goes where the pipeline put that one. Otherwise a flat payload goes on to its layout's plan.
 */
import { MAX_NAME_LENGTH } from "../../model/limits.ts";
import type { Message, Source } from "../../model/message.ts";
import type { Row, Shape, Time, Value } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { epochTime, epochUnit, isStorableTime } from "../../model/time.ts";
import { isNoReading, literalText } from "../../model/values.ts";
import type { FormatContext } from "../formats/contract.ts";
import { type DocumentObject, type Scalar, scalarText, Unquoted } from "../formats/document.ts";
import { Skeleton, scalarSpans } from "../formats/json/skeleton.ts";
import type { Route } from "../routes/route.ts";
import { isField, type Reference, referencesOf } from "../routes/template.ts";
import { type LayoutToken, RecordLayout, scanRecord } from "./fields.ts";
import { type IotdbPlacement, iotdbTimeKey } from "./iotdb-form.ts";
import type { MappingJob } from "./job.ts";
import type { PlanCache, RecordPlan } from "./plan.ts";
import { type FlatRecordReader, needsDevice } from "./record-reader.ts";
import { isPlainValue, scalarValue } from "./values.ts";

const MAX_SKELETONS_A_ROUTE = 16;
const MAX_SAMPLE_BYTES = 16 * 1024;
/** Making a skeleton costs several parses. Where payloads never repeat, it is only done for one in this many. */
const SKELETON_COST = 64;
const MAX_CREDIT = 32 * SKELETON_COST;

/** A flat payload whose scalars have just been read. */
export interface FlatPayload {
  readonly plan: RecordPlan;
  readonly scalars: readonly Scalar[];
}

/** Where the pipeline put an earlier row. */
interface KnownRow {
  readonly shape: Shape;
  readonly tags: readonly string[];
  /** For each column after the tags, its place among the payload's scalars. */
  readonly values: readonly number[];
  /** The place of the scalar that gave its time. */
  readonly time: number | undefined;
}

interface KnownPayload {
  readonly skeleton: Skeleton;
  /** Those of the payload that was matched last. */
  readonly scalars: Scalar[];
  /** Undefined for IoTDB's form. */
  readonly plan: RecordPlan | undefined;
  readonly layout: RecordLayout;
  /** The places of the scalars that decide where a row goes, or whether it is kept. */
  readonly keys: readonly number[];
  /** By sender, and then by the text of the keys. */
  readonly rows: Map<string, Map<string, KnownRow>>;
}

export class FastPath {
  readonly #cache: PlanCache;
  /** The payload that matched last comes first. */
  readonly #byRoute = new Map<Route, KnownPayload[]>();
  /** What the message that is being mapped has matched. */
  #matched: KnownPayload | undefined;
  #generation = 0;
  #credit = MAX_CREDIT;

  constructor(cache: PlanCache) {
    this.#cache = cache;
  }

  /** A finished row, or the scalars of a flat payload. Undefined if the message has to be parsed. */
  read(message: Message, route: Route, context: FormatContext): Row | FlatPayload | undefined {
    this.#matched = undefined;
    const known = this.#match(message.payload, route);
    this.#matched = known;
    if (!known) return undefined;
    // A replay is asked for because something has changed, so it is not sent where earlier messages went.
    const row = message.replayOf === undefined ? rowLikeEarlier(known, message, route, context) : undefined;
    return row ?? (known.plan && (known as FlatPayload));
  }

  /** Remembers what the pipeline has just made of a flat payload that `read` did not finish. */
  learnFlat(job: MappingJob, { record, row }: FlatRecordReader): void {
    if (!record || !isOneRecord(job)) return;
    const { plan, scalars } = record;
    const known = this.#matched ?? (this.#hasCredit() ? this.#add(job, plan.layout, [...scalars], plan) : undefined);
    if (!known || !row || job.problems.length > 0 || job.notices || plan.listChecks.length > 0) return;
    // Under `auto`, where such a value goes depends on what IoTDB holds.
    if (plan.layout.kind === "scalar" && job.topicIsSeries && !needsDevice(job.route)) return;
    const { time: rules } = job.route;
    const [timeField, otherTimeField] = rules.field
      ? rules.field.map((part) => placeOf(part, plan.layout))
      : plan.timeFields.map(({ index }) => index);
    const hasEpoch = timeField === undefined || flatEpoch(scalars[timeField], job.context) !== undefined;
    if (!hasEpoch || otherTimeField !== undefined || rules.unit || rules.pattern) return;
    if (row.columns.columns.every(({ index }) => isPlainValue(scalars[index] ?? null))) {
      this.#remember(job, known, row, 0, timeField);
    }
  }

  /** Remembers where the pipeline has just put a payload in IoTDB's form. */
  learnIotdbForm(job: MappingJob, object: DocumentObject, placement: IotdbPlacement): void {
    if (job.problems.length > 0 || !isOneRecord(job) || job.route.time.pattern || object.has("timestamps")) return;
    const known = this.#matched ?? (this.#hasCredit() ? this.#addIotdbForm(job, object) : undefined);
    if (!known) return;
    const timeKey = iotdbTimeKey(job.route);
    const time = object.has(timeKey) ? known.layout.indexOf(timeKey) : undefined;
    this.#remember(job, known, placement, known.layout.indexOf("values.0"), time);
  }

  #match(payload: Uint8Array, route: Route): KnownPayload | undefined {
    if (this.#generation !== this.#cache.generation) {
      this.#generation = this.#cache.generation;
      this.#byRoute.clear();
    }
    const candidates = this.#byRoute.get(route);
    if (!candidates) return undefined;
    for (let index = 0; index < candidates.length; index++) {
      const known = candidates[index] as KnownPayload;
      if (!known.skeleton.read(payload, known.scalars)) continue;
      for (; index > 0; index--) candidates[index] = candidates[index - 1] as KnownPayload;
      candidates[0] = known;
      return known;
    }
    return undefined;
  }

  #hasCredit(): boolean {
    this.#credit = Math.min(this.#credit + 1, MAX_CREDIT);
    if (this.#credit < SKELETON_COST) return false;
    this.#credit -= SKELETON_COST;
    return true;
  }

  #addIotdbForm(job: MappingJob, object: DocumentObject): KnownPayload | undefined {
    // A dot in a key would make paths ambiguous.
    if ([...object.keys()].some((key) => key.includes("."))) return undefined;
    const tokens: LayoutToken[] = [];
    const scalars: Scalar[] = [];
    scanRecord(object, tokens, scalars);
    const layout = new RecordLayout(detached(tokens));
    const within = (key: string): number[] =>
      layout.fields.flatMap(({ path }, index) => (path === key || path.startsWith(`${key}.`) ? index : []));
    const names = within("measurements");
    if (within("values").length !== names.length || scalars[names.at(-1) ?? -1] === null) return undefined;
    return this.#add(job, layout, scalars, undefined, within("device"), new Set([...names, ...within("datatypes")]));
  }

  /** Another payload matches only if it repeats the `fixed` scalars exactly. */
  #add(
    { message, route }: MappingJob,
    layout: RecordLayout,
    scalars: Scalar[],
    plan: RecordPlan | undefined,
    ownKeys: readonly number[] = [],
    fixed?: ReadonlySet<number>,
  ): KnownPayload | undefined {
    const spans = scalarSpans(message.payload);
    // The counts differ if the payload repeats a key, for example.
    if (spans?.length !== scalars.length || layout.fields.some(({ name }) => name.length > MAX_NAME_LENGTH))
      return undefined;
    const changing = spans.filter(({ index }) => !fixed?.has(index));
    const skeleton = new Skeleton(message.payload, changing);
    if (!skeleton.read(message.payload, scalars)) return undefined;
    const { target, records } = route;
    const references = [
      ...target.variables,
      ...referencesOf(records.measurement ?? []),
      ...records.keepIf.map(({ field }) => field),
    ];
    const keys = [
      ...ownKeys,
      ...references.map((reference) => placeOf(reference, layout)).filter((index) => index >= 0),
    ];
    const known = { skeleton, scalars, plan, layout, keys, rows: new Map() };
    this.#byRoute.set(route, [known, ...(this.#byRoute.get(route) ?? []).slice(0, MAX_SKELETONS_A_ROUTE - 1)]);
    this.#cache.addWeight(message.payload.length + 100 * spans.length);
    return known;
  }

  /** `firstValue` is the place of the scalar from which the columns count their values. */
  #remember(
    job: MappingJob,
    known: KnownPayload,
    placement: IotdbPlacement,
    firstValue: number,
    time: number | undefined,
  ): void {
    const { target, columns } = placement;
    const key = keyOf(known);
    if (key === undefined || columns.columns.some(({ rule }) => rule)) return;
    const sender = senderOf(job.message.source, job.route);
    const values = columns.columns.map(({ index }) => firstValue + index);
    const row = { shape: columns.shapeAt(target), tags: detached(target.tags.map(literalText)), values, time };
    const byKey = known.rows.get(sender) ?? new Map<string, KnownRow>();
    if (!byKey.has(key)) this.#cache.addWeight(sender.length + key.length + 4 * values.length);
    known.rows.set(sender, byKey.set(detached(key), row));
  }
}

/** Whether the payload is small JSON text, and the route takes it as its one record. */
function isOneRecord({ message, route }: MappingJob): boolean {
  const { format, records, time } = route;
  const picksRecords = records.path.length > 0 || records.columns || records.parallelLists || time.step !== undefined;
  const isJson = format.kind === "documents" && format.isJson === true && !route.isWrapped;
  return isJson && !picksRecords && message.payload.length <= MAX_SAMPLE_BYTES;
}

/** The place of the scalar that a part of a template stands for, or -1. */
function placeOf(part: string | Reference, layout: RecordLayout): number {
  return typeof part !== "string" && isField(part) ? layout.indexOf(part.name) : -1;
}

/** Everything apart from the payload that can decide where a row goes. */
function senderOf({ topic, clientId, username }: Source, route: Route): string {
  return route.usesLogin ? `${topic}\0${clientId}\0${username}` : topic;
}

function keyOf({ keys, scalars }: KnownPayload): string | undefined {
  let key: string | undefined;
  for (const index of keys) {
    const text = scalarText(scalars[index]);
    if (text === undefined) return undefined;
    key = key === undefined ? text : `${key}\0${text}`;
  }
  return key ?? "";
}

/** In flat JSON, the size of a number tells its unit. */
function flatEpoch(scalar: Scalar | undefined, { precision }: FormatContext): Time | undefined {
  const written = scalar instanceof Unquoted ? scalar.text : scalar;
  if (typeof written !== "number" && typeof written !== "string") return undefined;
  const unit = epochUnit(Number(written));
  return unit && epochTime(written, unit, precision);
}

function iotdbEpoch(scalar: Scalar | undefined, route: Route, { precision }: FormatContext): Time | undefined {
  return epochTime(
    typeof scalar === "number" ? scalar : (scalarText(scalar) ?? ""),
    route.time.unit ?? precision,
    precision,
  );
}

function rowLikeEarlier(known: KnownPayload, message: Message, route: Route, context: FormatContext): Row | undefined {
  const { scalars, plan } = known;
  const key = keyOf(known);
  const earlier = key === undefined ? undefined : known.rows.get(senderOf(message.source, route))?.get(key);
  if (!earlier) return undefined;
  let time: Time | undefined;
  if (earlier.time !== undefined) {
    time = plan ? flatEpoch(scalars[earlier.time], context) : iotdbEpoch(scalars[earlier.time], route, context);
    if (time === undefined || !isStorableTime(time, context.precision)) return undefined;
  }
  const { shape, tags } = earlier;
  const values = new Array<Value>(shape.names.length);
  let hasReading = false;
  for (let column = 0; column < tags.length; column++) values[column] = tags[column] ?? null;
  for (let column = 0; column < earlier.values.length; column++) {
    const scalar = scalars[earlier.values[column] as number] ?? null;
    const isNumber = typeof scalar === "number";
    if (!isNumber && plan && !isPlainValue(scalar)) return undefined;
    const value = isNumber ? scalar : scalarValue(scalar);
    values[tags.length + column] = value;
    hasReading ||= isNumber || !isNoReading(value, false);
  }
  return hasReading ? { message, shape, time: time ?? context.arrivalTime(message), values } : undefined;
}
