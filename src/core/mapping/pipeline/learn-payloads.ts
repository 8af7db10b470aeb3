/** Fills the fast path: makes skeletons of the payloads that the pipeline has read, and remembers their rows. */
import { MAX_NAME_LENGTH } from "../../model/limits.ts";
import type { Row } from "../../model/row.ts";
import { detached } from "../../model/shapes.ts";
import { TwoKeyMap } from "../../util/two-key-map.ts";
import { type DocumentNode, type DocumentObject, type Scalar, scalarText } from "../formats/document.ts";
import { isGzip } from "../formats/gzip.ts";
import { type ScalarSpan, SKIPPED, Skeleton } from "../formats/skeleton.ts";
import type { Route } from "../routes/route.ts";
import { isField, referencesOf } from "../routes/template.ts";
import type { CurrentRecord } from "./current-record.ts";
import { type FastPath, isNumber, type KnownPayload, keyOf, senderOf } from "./fast-path.ts";
import { type LayoutToken, RecordLayout, scanRecord } from "./fields.ts";
import { type IotdbPlacement, iotdbTimeKey } from "./iotdb-form.ts";
import type { MappingJob } from "./job.ts";
import { areAlike, DocumentPlaces, type KnownRows, knownRow, senderRows, traceRows } from "./known-rows.ts";
import type { PlanCache, RecordPlan } from "./plan.ts";
import { needsDevice } from "./record-reader.ts";
import { scalarValue } from "./values.ts";

/** A larger payload is not worth keeping a copy of. */
const MAX_SAMPLE_BYTES = 20_000;
/** Roughly the bytes that it takes to remember a sender, and each of its rows. */
const [SENDER_BYTES, ROW_BYTES] = [80, 300];
/**
 * Learning a payload takes as long as several parses, which is wasted if payloads never repeat. So learning has a
 * budget, which rises by 1 for each message that the pipeline reads. These are taken from it for a new skeleton, and
 * for tracing the rows of several records.
 */
const SKELETON_COST = 64;
const TRACE_COST = 8;
const MAX_BUDGET = 128 * SKELETON_COST;

export class PayloadLearner {
  readonly #cache: PlanCache;
  readonly #fastPath: FastPath;
  #budget = MAX_BUDGET;
  /** The misses of the fast path that have been added to the budget. */
  #countedMisses = 0;

  constructor(cache: PlanCache, fastPath: FastPath) {
    this.#cache = cache;
    this.#fastPath = fastPath;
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
    const timeKey = iotdbTimeKey(job.route, object);
    if (columns.columns.some(({ rule }) => rule) || (job.route.time.field && timeKey === undefined)) return;
    const known = this.#findOrAddSingle(job, () => this.#describeIotdbForm(job, object));
    if (!known?.layout) return;
    const firstValue = known.layout.indexOf("values.0");
    const values = columns.columns.map(({ index }) => firstValue + index);
    const rows = [knownRow(row, values, timeKey === undefined ? [] : [known.layout.indexOf(timeKey)])];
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
    let known = this.#fastPath.matchOf(job.message);
    if (job.route.records.columns || !this.#takeFromBudget(known ? TRACE_COST : SKELETON_COST)) return;
    const places = new DocumentPlaces(document);
    const traced = traceRows(job, records, rows, places);
    if (!traced) return;
    // A null among the records is skipped, but another value in its place would be a record.
    known ??= this.#describeDocument(job, scanDocument(document), { fixed: places.nulls });
    if (!known) return;
    const skeletons = this.#fastPath.skeletonsOf(job.route);
    skeletons.listsByTopic.set(job.message.origin.topic, known);
    skeletons.latestList = known;
    this.#remember(job, known, traced, rows);
  }

  /** The skeleton that the job's payload of one record has matched, or else a new one, if the budget allows. */
  #findOrAddSingle(job: MappingJob, describe: () => KnownPayload | undefined): KnownPayload | undefined {
    return (
      this.#fastPath.matchOf(job.message) ??
      (this.#takeFromBudget(SKELETON_COST) ? this.#fastPath.skeletonsOf(job.route).addSingle(describe()) : undefined)
    );
  }

  #takeFromBudget(cost: number): boolean {
    const { misses } = this.#fastPath;
    this.#budget = Math.min(this.#budget + misses - this.#countedMisses, MAX_BUDGET);
    this.#countedMisses = misses;
    if (this.#budget < cost) return false;
    this.#budget -= cost;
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
    { message, route }: MappingJob,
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
      route,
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
    payload.rows.set(sender, senderRows(detached(key), known, rows));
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
