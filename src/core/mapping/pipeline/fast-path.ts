/**
 * Reads a payload without parsing it. A skeleton is an earlier payload with its values marked: after `{"t":21.5}`,
 * the payload `{"t":22}` matches the skeleton `{"t":…}`, and only the 22 has to be read.
 *
 * - If the values are plain, and the sender and the names are those of an earlier payload, the new rows go where the
 *   pipeline put the earlier ones.
 * - Otherwise, if the payload is one flat record, the pipeline gets its values and skips the decoding.
 *
 * This is only a cache, and never changes a result. It works for each format that has `findSpans`.
 */
import { MAX_NAME_LENGTH } from "../../model/limits.ts";
import type { Message, MessageOrigin } from "../../model/message.ts";
import type { Row } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { TwoKeyMap } from "../../util/two-key-map.ts";
import type { FormatContext } from "../formats/contract.ts";
import { type DocumentNode, type DocumentObject, type Scalar, scalarText, Unquoted } from "../formats/document.ts";
import { isGzip } from "../formats/gzip.ts";
import { type ScalarSpan, SKIPPED, Skeleton } from "../formats/skeleton.ts";
import type { Route } from "../routes/route.ts";
import { isField, referencesOf } from "../routes/template.ts";
import type { CurrentRecord } from "./current-record.ts";
import { type LayoutToken, RecordLayout, scanRecord } from "./fields.ts";
import { type IotdbPlacement, iotdbTimeKey } from "./iotdb-form.ts";
import type { MappingJob } from "./job.ts";
import {
  areAlike,
  DocumentPlaces,
  type KnownRows,
  knownRow,
  rowsLike,
  type SenderRows,
  traceRows,
} from "./known-rows.ts";
import type { PlanCache, RecordPlan } from "./plan.ts";
import { needsDevice } from "./record-reader.ts";
import { scalarValue } from "./values.ts";

const MAX_SKELETONS_PER_ROUTE = 16;
/** A larger payload is not worth keeping a copy of. */
const MAX_SAMPLE_BYTES = 20_000;
/** Roughly the bytes that it takes to remember a sender, and each of its rows. */
const [SENDER_BYTES, ROW_BYTES] = [128, 300];
/**
 * Learning a payload takes as long as several parses, which is wasted if payloads never repeat. So learning has a
 * budget, which rises by 1 for each message that the pipeline reads. These are taken from it for a new skeleton, and
 * for tracing the rows of several records.
 */
const SKELETON_COST = 64;
const TRACE_COST = 8;
const MAX_LEARNING_BUDGET = 128 * SKELETON_COST;

/** A payload of one flat record, whose scalars have just been read. */
export interface FlatPayload {
  readonly plan: RecordPlan;
  readonly scalars: readonly Scalar[];
}

interface KnownPayload {
  readonly skeleton: Skeleton;
  /** Those of the payload that was matched last. */
  readonly scalars: Scalar[];
  /** Only for a payload that is one flat record. */
  readonly plan: RecordPlan | undefined;
  /** Undefined for a row format. */
  readonly layout: RecordLayout | undefined;
  /** The places of the scalars that may decide where a row goes, or whether it is kept. */
  readonly keys: readonly number[];
  /** The place of the only key, if it can change. A sender usually repeats it, and comparing is quicker than decoding. */
  readonly onlyKey: number | undefined;
  /** By sender, and then by the text of the keys. */
  readonly rows: TwoKeyMap<SenderRows>;
  /** The rows that were remembered last, which the next sender is likely to share. */
  latest: KnownRows | undefined;
}

/** The skeletons of one route. */
class RouteSkeletons {
  /** Those of one record. The one that matched last comes first. */
  readonly singles: KnownPayload[] = [];
  /** A list of another length only fails to match near its end, so a topic's payload is tried with just one of these. */
  readonly listsByTopic = new Map<string, KnownPayload>();
  latestList: KnownPayload | undefined;
  #lastOrigin: MessageOrigin | undefined;

  match({ payload, origin }: Message, route: Route): KnownPayload | undefined {
    const { singles } = this;
    const latest = singles[0];
    if (origin !== this.#lastOrigin && latest?.onlyKey !== undefined) {
      latest.scalars[latest.onlyKey] = latest.rows.onlyKeyOf(senderOf(origin, route)) ?? null;
    }
    this.#lastOrigin = origin;
    for (let index = 0; index < singles.length; index++) {
      const known = singles[index] as KnownPayload;
      if (!known.skeleton.read(payload, known.scalars)) continue;
      if (known.layout?.kind === "scalar" && !isNumber(known.scalars[0])) continue;
      for (; index > 0; index--) singles[index] = singles[index - 1] as KnownPayload;
      singles[0] = known;
      return known;
    }
    const list = this.latestList && (this.listsByTopic.get(origin.topic) ?? this.latestList);
    return list?.skeleton.read(payload, list.scalars) ? list : undefined;
  }

  addSingle(known: KnownPayload | undefined): KnownPayload | undefined {
    if (known && this.singles.unshift(known) > MAX_SKELETONS_PER_ROUTE) this.singles.pop();
    return known;
  }
}

export class FastPath {
  readonly #cache: PlanCache;
  readonly #byRoute = new Map<Route, RouteSkeletons>();
  /** The last message that matched a skeleton, but still needs the pipeline. */
  #matched: { readonly message: Message; readonly known: KnownPayload } | undefined;
  #generation = 0;
  #learningBudget = MAX_LEARNING_BUDGET;

  constructor(cache: PlanCache) {
    this.#cache = cache;
  }

  /** Finished rows, or the scalars of a flat payload. Undefined if the message has to be parsed. */
  read(message: Message, route: Route, context: FormatContext): Row | Row[] | FlatPayload | undefined {
    if (this.#generation !== this.#cache.generation) {
      this.#generation = this.#cache.generation;
      this.#byRoute.clear();
    }
    const known = this.#byRoute.get(route)?.match(message, route);
    // A replay is asked for because something has changed, so it is not sent where earlier messages went.
    if (known && message.replayOf === undefined) {
      const earlier = known.rows.get(senderOf(message.origin, route), keyOf(known));
      const rows = earlier && rowsLike(earlier, known.scalars, message, route, context);
      if (rows) return rows;
    }
    this.#learningBudget = Math.min(this.#learningBudget + 1, MAX_LEARNING_BUDGET);
    this.#matched = known && { message, known };
    return known?.plan && (known as FlatPayload);
  }

  /** Remembers the rows that the pipeline has just made of a flat payload. `document` is given if it was parsed. */
  learnFlat(job: MappingJob, records: readonly CurrentRecord[], rows: readonly Row[], document?: DocumentNode): void {
    const [first] = records;
    if (!first || !isReadAsSent(job)) return;
    if (document !== undefined && (first.node !== document || job.route.records.path.length > 0)) {
      this.#learnList(job, records, rows, document);
      return;
    }
    const { plan, scalars } = first;
    if (plan.layout.kind === "scalar" && !isNumber(scalars[0])) return;
    const known = this.#findOrAddSingle(job, () =>
      this.#describeDocument(job, { layout: plan.layout, scalars }, { plan }),
    );
    // Under `auto`, where a bare value goes depends on what IoTDB holds.
    const asksIotdb = plan.layout.kind === "scalar" && job.topicIsSeries && !needsDevice(job.route);
    if (known && !asksIotdb) this.#remember(job, known, traceRows(job, records, rows), rows);
  }

  /** Remembers the row that the pipeline has just made of a payload in IoTDB's form. */
  learnIotdbForm(job: MappingJob, object: DocumentObject, { columns }: IotdbPlacement, row: Row): void {
    if (job.problems.length > 0 || !isReadAsSent(job) || job.route.time.pattern || object.has("timestamps")) return;
    if (columns.columns.some(({ rule }) => rule)) return;
    const known = this.#findOrAddSingle(job, () => this.#describeIotdbForm(job, object));
    if (!known?.layout) return;
    const timeKey = iotdbTimeKey(job.route);
    const firstValue = known.layout.indexOf("values.0");
    const values = columns.columns.map(({ index }) => firstValue + index);
    const rows = [knownRow(row, values, object.has(timeKey) ? [known.layout.indexOf(timeKey)] : [])];
    this.#remember(job, known, { rows, isLiteral: true, repeatsSeries: false }, [row]);
  }

  /** Remembers the one row that a row format has just made of a payload. */
  learnRow(job: MappingJob, row: Row): void {
    if (job.problems.length > 0 || job.route.changesRows || !isReadAsSent(job)) return;
    const known = this.#findOrAddSingle(job, () => this.#makeSkeleton(job, findSpans(job), []));
    if (!known || !row.values.every((value, index) => value === scalarValue(known.scalars[index] ?? null))) return;
    const places = [...known.scalars.keys()];
    const rows = [knownRow(row, places.slice(0, row.values.length), places.slice(row.values.length))];
    this.#remember(job, known, { rows, isLiteral: true, repeatsSeries: false }, [row]);
  }

  #learnList(job: MappingJob, records: readonly CurrentRecord[], rows: readonly Row[], document: DocumentNode): void {
    let known = this.#matchOf(job);
    if (job.route.records.columns || !this.#takeFromBudget(known ? TRACE_COST : SKELETON_COST)) return;
    const places = new DocumentPlaces(document);
    const traced = traceRows(job, records, rows, places);
    if (!traced) return;
    // A null among the records is skipped, but another value in its place would be a record.
    known ??= this.#describeDocument(job, scanDocument(document), { fixed: places.nulls });
    if (!known) return;
    const skeletons = this.#skeletonsOf(job);
    skeletons.listsByTopic.set(job.message.origin.topic, known);
    skeletons.latestList = known;
    this.#remember(job, known, traced, rows);
  }

  /** The skeleton that the job's payload of one record has matched, or else a new one, if the budget allows. */
  #findOrAddSingle(job: MappingJob, describe: () => KnownPayload | undefined): KnownPayload | undefined {
    return (
      this.#matchOf(job) ??
      (this.#takeFromBudget(SKELETON_COST) ? this.#skeletonsOf(job).addSingle(describe()) : undefined)
    );
  }

  #skeletonsOf({ route }: MappingJob): RouteSkeletons {
    const skeletons = this.#byRoute.get(route) ?? new RouteSkeletons();
    this.#byRoute.set(route, skeletons);
    return skeletons;
  }

  #matchOf({ message }: MappingJob): KnownPayload | undefined {
    return this.#matched?.message === message ? this.#matched.known : undefined;
  }

  #takeFromBudget(cost: number): boolean {
    if (this.#learningBudget < cost) return false;
    this.#learningBudget -= cost;
    return true;
  }

  #describeIotdbForm(job: MappingJob, object: DocumentObject): KnownPayload | undefined {
    // A dot in a key would make paths ambiguous.
    if ([...object.keys()].some((key) => key.includes("."))) return undefined;
    const { layout, scalars } = scanDocument(object);
    const within = (key: string): number[] =>
      layout.fields.flatMap(({ path }, index) => (path === key || path.startsWith(`${key}.`) ? index : []));
    const names = within("measurements");
    if (within("values").length !== names.length || scalars[names.at(-1) ?? -1] === null) return undefined;
    return this.#describeDocument(
      job,
      { layout, scalars },
      { keys: within("device"), fixed: [...names, ...within("datatypes")] },
    );
  }

  /** Another payload matches the skeleton only if it repeats the `fixed` scalars. */
  #describeDocument(
    job: MappingJob,
    { layout, scalars }: ScannedDocument,
    { plan, keys = [], fixed = [] }: { plan?: RecordPlan; keys?: readonly number[]; fixed?: readonly number[] },
  ): KnownPayload | undefined {
    if (layout.fields.some(({ name }) => name.length > MAX_NAME_LENGTH)) return undefined;
    const spans = findSpans(job);
    // The counts differ if the payload repeats a key, for example.
    if (spans?.filter(({ index }) => index !== SKIPPED).length !== scalars.length) return undefined;
    const isFixed = new Set(fixed);
    const known = this.#makeSkeleton(
      job,
      spans.filter(({ index }) => !isFixed.has(index)),
      [...scalars],
    );
    if (!known?.scalars.every((scalar, index) => scalarText(scalar) === scalarText(scalars[index]))) return undefined;
    const allKeys = [...keys, ...keysOf(job.route, layout)];
    const onlyKey = allKeys.length === 1 ? allKeys.find((place) => !isFixed.has(place)) : undefined;
    return { ...known, plan, layout, keys: allKeys, onlyKey };
  }

  /** Makes the skeleton of the job's payload, and reads the payload with it. */
  #makeSkeleton(
    { message }: MappingJob,
    changing: ScalarSpan[] | undefined,
    scalars: Scalar[],
  ): KnownPayload | undefined {
    if (!changing) return undefined;
    const skeleton = new Skeleton(message.payload.view(), changing);
    if (!skeleton.read(message.payload, scalars)) return undefined;
    this.#cache.addWeight(message.payload.length + 100 * scalars.length);
    return {
      skeleton,
      scalars,
      plan: undefined,
      layout: undefined,
      keys: [],
      onlyKey: undefined,
      rows: new TwoKeyMap(),
      latest: undefined,
    };
  }

  #remember(
    { message, route }: MappingJob,
    payload: KnownPayload,
    traced: KnownRows | undefined,
    rows: readonly Row[],
  ): void {
    if (!traced) return;
    const [sender, key] = [senderOf(message.origin, route), keyOf(payload)];
    const known = payload.latest && areAlike(payload.latest, traced) ? payload.latest : traced;
    payload.latest = known;
    if (!payload.rows.get(sender, key)) {
      const ownBytes =
        known === traced ? known.rows.reduce((sum, { blank }) => sum + ROW_BYTES + 16 * blank.length, 0) : 0;
      this.#cache.addWeight(sender.length + key.length, SENDER_BYTES + 8 * rows.length + ownBytes);
    }
    payload.rows.set(sender, key, { known, shapes: rows.map(({ shape }) => shape) });
  }
}

interface ScannedDocument {
  readonly layout: RecordLayout;
  readonly scalars: readonly Scalar[];
}

function scanDocument(document: DocumentNode): ScannedDocument {
  const tokens: LayoutToken[] = [];
  const scalars: Scalar[] = [];
  scanRecord(document, tokens, scalars);
  return { layout: new RecordLayout(detached(tokens)), scalars };
}

/** Text in quotes may be a whole document, and a bare `true` keeps its spelling, so only a number is read bare. */
function isNumber(scalar: Scalar | undefined): boolean {
  return typeof scalar === "number" || scalar instanceof Unquoted;
}

/** Whether the payload is small and not wrapped, and its records are parts of it, and are not built by the route. */
function isReadAsSent({ message: { payload }, route }: MappingJob): boolean {
  const { format, records, time } = route;
  if (!format.findSpans || route.isWrapped || records.parallelLists || time.step !== undefined) return false;
  return payload.length <= MAX_SAMPLE_BYTES && !isGzip(payload.view());
}

function findSpans({ message, route: { format, records, values } }: MappingJob): ScalarSpan[] | undefined {
  return format.findSpans?.(message.payload.view(), { columns: records.columns, decimalComma: values.decimalComma });
}

/** Every field whose name ends like one that the route refers to, which includes all that it may really find. */
function keysOf({ target, records }: Route, { fields }: RecordLayout): number[] {
  const references = [
    ...target.variables,
    ...referencesOf(records.measurement ?? []),
    ...records.keepIf.map(({ field }) => field),
  ];
  const ending = (name: string): string => `_${name.replaceAll(".", "_")}`;
  const endings = references.filter(isField).map(({ name }) => ending(name));
  return fields.flatMap(({ name }, index) => (endings.some((end) => ending(name).endsWith(end)) ? index : []));
}

/** Everything apart from the payload that can decide where a row goes. */
function senderOf({ topic, clientId, username }: MessageOrigin, route: Route): string {
  return route.usesLogin ? `${topic}\0${clientId}\0${username}` : topic;
}

/** A skeleton reads no text with control characters, so those can stand between the keys, and for null. */
function keyOf({ keys, scalars }: KnownPayload): string {
  let key = "";
  for (let position = 0; position < keys.length; position++) {
    const text = scalarText(scalars[keys[position] as number]) ?? "\x01";
    key = position === 0 ? text : `${key}\0${text}`;
  }
  return key;
}
