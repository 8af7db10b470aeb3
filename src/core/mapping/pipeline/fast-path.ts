/**
 * Reads a JSON payload of one record without parsing it, by matching it against the skeletons of earlier payloads.
 * It is only a cache, and decides nothing. A flat payload goes on to the plan that the pipeline made for its layout.
 * One in IoTDB's form goes where the pipeline sent an earlier one with the same device.
 */
import { MAX_NAME_LENGTH } from "../../model/limits.ts";
import type { Message, Source } from "../../model/message.ts";
import type { Row, Shape, Time, Value } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { epochTime, isStorableTime } from "../../model/time.ts";
import { isNoReading, literalText } from "../../model/values.ts";
import type { FormatContext } from "../formats/contract.ts";
import { type DocumentObject, type Scalar, scalarText } from "../formats/document.ts";
import { type ScalarSpan, Skeleton, scalarSpans } from "../formats/json/skeleton.ts";
import type { Route } from "../routes/route.ts";
import { isField } from "../routes/template.ts";
import { type LayoutToken, RecordLayout, scanRecord } from "./fields.ts";
import { type IotdbPlacement, iotdbTimeKey } from "./iotdb-form.ts";
import type { MappingJob } from "./job.ts";
import type { PlanCache, RecordPlan } from "./plan.ts";
import { scalarValue } from "./values.ts";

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

/** Where the parts of a payload in IoTDB's form are among its scalars. */
interface IotdbPayload {
  /** For each column after the route's tags. */
  readonly values: readonly number[];
  readonly time: number | undefined;
  /** The scalars that name the device, the table or a tag. */
  readonly keys: readonly number[];
  /** By sender, and then by the text of the keys. */
  readonly places: Map<string, Map<string, { readonly shape: Shape; readonly tags: readonly string[] }>>;
}

interface KnownPayload {
  readonly skeleton: Skeleton;
  /** Those of the payload that was matched last. */
  readonly scalars: Scalar[];
  readonly plan: RecordPlan | undefined;
  readonly iotdb: IotdbPayload | undefined;
}

export class FastPath {
  readonly #cache: PlanCache;
  /** The payload that matched last comes first. */
  readonly #byRoute = new Map<Route, KnownPayload[]>();
  #generation = 0;
  #credit = MAX_CREDIT;

  constructor(cache: PlanCache) {
    this.#cache = cache;
  }

  /** A finished row, or the scalars of a flat payload. Undefined if the message has to be parsed. */
  read(message: Message, route: Route, context: FormatContext): Row | FlatPayload | undefined {
    const known = this.#match(message.payload, route);
    if (known?.iotdb) return iotdbRow(known.iotdb, known.scalars, message, route, context);
    return known as FlatPayload | undefined;
  }

  /** Remembers a flat payload that the pipeline has just read. */
  learnFlat(job: MappingJob, { plan, scalars }: FlatPayload): void {
    if (plan.layout.kind === "scalar" || !isOneRecord(job)) return;
    const spans = this.#spansOf(job, plan.layout);
    if (spans) this.#add(job, spans, { scalars: [...scalars], plan, iotdb: undefined });
  }

  /** Remembers where the pipeline has just put a payload in IoTDB's form. */
  learnIotdbForm(job: MappingJob, object: DocumentObject, { target, columns }: IotdbPlacement): void {
    const { message, route } = job;
    if (job.problems.length > 0 || !isOneRecord(job) || route.records.keepIf.length > 0 || route.time.pattern) return;
    if (columns.columns.some(({ rule }) => rule)) return;
    const known =
      this.#match(message.payload, route) ??
      this.#addIotdbForm(
        job,
        object,
        columns.columns.map(({ index }) => index),
      );
    const key = known?.iotdb && keyOf(known.iotdb, known.scalars);
    if (!known?.iotdb || key === undefined) return;
    const sender = senderOf(message.source, route);
    const place = { shape: columns.shapeAt(target), tags: target.tags.map((tag) => detached(literalText(tag))) };
    const { places } = known.iotdb;
    places.set(sender, (places.get(sender) ?? new Map()).set(detached(key), place));
    this.#cache.addWeight(sender.length + key.length);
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

  #addIotdbForm(job: MappingJob, object: DocumentObject, picked: readonly number[]): KnownPayload | undefined {
    // A dot in a key would make paths ambiguous.
    if (!this.#hasCredit() || object.has("timestamps") || [...object.keys()].some((key) => key.includes(".")))
      return undefined;
    const tokens: LayoutToken[] = [];
    const scalars: Scalar[] = [];
    scanRecord(object, tokens, scalars);
    const layout = new RecordLayout(tokens);
    const within = (key: string): number[] =>
      layout.fields.flatMap(({ path }, index) => (path === key || path.startsWith(`${key}.`) ? index : []));
    const [values, names] = [within("values"), within("measurements")];
    const timeKey = iotdbTimeKey(job.route);
    const spans = this.#spansOf(job, layout, true);
    if (!spans || values.length !== names.length || scalars[names.at(-1) ?? -1] === null) return undefined;
    const fields = job.route.target.variables.filter(isField).map(({ name }) => layout.indexOf(name));
    const iotdb: IotdbPayload = {
      values: picked.map((index) => values[index] ?? -1),
      time: object.has(timeKey) ? within(timeKey)[0] : undefined,
      keys: [...within("device"), ...fields],
      places: new Map(),
    };
    const fixed = new Set([...names, ...within("datatypes")]);
    return this.#add(
      job,
      spans.filter(({ index }) => !fixed.has(index)),
      { scalars, plan: undefined, iotdb },
    );
  }

  #hasCredit(): boolean {
    this.#credit = Math.min(this.#credit + 1, MAX_CREDIT);
    if (this.#credit < SKELETON_COST) return false;
    this.#credit -= SKELETON_COST;
    return true;
  }

  /** Undefined unless the payload has exactly the layout's scalars. It does not if it repeats a key, for example. */
  #spansOf({ message }: MappingJob, { fields }: RecordLayout, isPaid = false): ScalarSpan[] | undefined {
    if (!isPaid && !this.#hasCredit()) return undefined;
    const spans = scalarSpans(message.payload);
    return spans?.length === fields.length && fields.every(({ name }) => name.length <= MAX_NAME_LENGTH)
      ? spans
      : undefined;
  }

  #add(
    { message, route }: MappingJob,
    changing: readonly ScalarSpan[],
    parts: Omit<KnownPayload, "skeleton">,
  ): KnownPayload | undefined {
    const { scalars, plan, iotdb } = parts;
    const known = { skeleton: new Skeleton(message.payload, changing), scalars, plan, iotdb };
    if (!known.skeleton.read(message.payload, scalars)) return undefined;
    this.#byRoute.set(route, [known, ...(this.#byRoute.get(route) ?? []).slice(0, MAX_SKELETONS_A_ROUTE - 1)]);
    this.#cache.addWeight(message.payload.length + 40 * changing.length);
    return known;
  }
}

/** Whether the payload is small JSON text, and the route takes it as its one record. */
function isOneRecord({ message, route }: MappingJob): boolean {
  const { format, records, time } = route;
  const picksRecords = records.path.length > 0 || records.columns || records.parallelLists || time.step !== undefined;
  const isJson = format.kind === "documents" && format.isJson === true && !route.isWrapped;
  return isJson && !picksRecords && message.payload.length <= MAX_SAMPLE_BYTES;
}

/** Everything apart from the payload that can decide where a row goes. */
function senderOf({ topic, clientId, username }: Source, { target }: Route): string {
  return target.variables.every(isField) ? topic : `${topic}\0${clientId}\0${username}`;
}

function keyOf({ keys }: IotdbPayload, scalars: readonly Scalar[]): string | undefined {
  let key: string | undefined;
  for (const index of keys) {
    const text = scalarText(scalars[index]);
    if (text === undefined) return undefined;
    key = key === undefined ? text : `${key}\0${text}`;
  }
  return key ?? "";
}

function iotdbRow(
  iotdb: IotdbPayload,
  scalars: readonly Scalar[],
  message: Message,
  route: Route,
  context: FormatContext,
): Row | undefined {
  const key = keyOf(iotdb, scalars);
  const place = key === undefined ? undefined : iotdb.places.get(senderOf(message.source, route))?.get(key);
  if (!place) return undefined;
  let time: Time | undefined;
  if (iotdb.time !== undefined) {
    const written = scalars[iotdb.time] ?? null;
    const { precision } = context;
    time = epochTime(
      typeof written === "number" ? written : (scalarText(written) ?? ""),
      route.time.unit ?? precision,
      precision,
    );
    if (time === undefined || !isStorableTime(time, precision)) return undefined;
  }
  const { shape, tags } = place;
  const values = new Array<Value>(shape.names.length);
  let hasReading = false;
  for (let column = 0; column < tags.length; column++) values[column] = tags[column] ?? null;
  for (let column = 0; column < iotdb.values.length; column++) {
    const value = scalarValue(scalars[iotdb.values[column] as number] ?? null);
    values[tags.length + column] = value;
    hasReading ||= !isNoReading(value, false);
  }
  return hasReading ? { message, shape, time: time ?? context.arrivalTime(message), values } : undefined;
}
