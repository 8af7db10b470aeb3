/**
 * Finds where the records are in sample documents. Each list and object is tried as the place of the records, and is
 * taken if flattening it would mix sensors or times, and if it holds a fair share of the payload's readings.
 */
import { backticked } from "../../model/names.ts";
import { type DocumentNode, type DocumentObject, isScalar, scalarText } from "../formats/document.ts";
import { columnsOption, headerIn, inventColumns, leadingList, scalarLists, sideBySide } from "./columns.ts";
import { eachField, fieldsOf, isNumeric, type SampleRecord, wordsOf } from "./fields.ts";
import { rolesOf } from "./roles.ts";
import { hasTimeKey, timePatterns } from "./time.ts";

/** Bounds on the search. The route itself reads every record. */
const MAX_DEPTH = 6;
const MAX_KEYS = 40;
const MAX_RECORDS = 1000;
const MAX_PLACES = 1000;
/** A key that only says "here is the data", and is not the name of a device or a sensor. */
const CONTAINER =
  /\b(?:data|values?|tags|items|records|rows|results?|readings|samples|metrics|measure\w*s|points|list|history|buffer|backlog|archive|trend|tuples|logs?|events|messages|payload|body|series|entries|sensors|services|datapoints|frames|devices|channels|telemetry|params|properties|d|e)\b/;
/** A list of numbers that is at least this long is taken for samples in a row, even if nothing gives their rate. */
const MIN_WAVEFORM = 32;
export const STEP_KEY =
  /^(?:dt|fs|(?:sampl\w+ |time )?(?:interval|period|step|rate)|sampl\w+ freq\w*)(?: (ms|us|s|sec|hz))?$/;

/** A step of `rows_from`: a key, or each key of an object. */
export type RecordStep = { readonly key: string } | { readonly each: "time" | "name" };

export interface RecordSet {
  readonly path: readonly RecordStep[];
  readonly records: readonly SampleRecord[];
  /** One message can have several of them. */
  readonly isList: boolean;
  /** For records that are lists: their names, and the key of the header that these are from. */
  readonly columns?: { readonly option: string; readonly header: string | undefined };
  /** For lists that stand side by side: the one that leads, and those of another length. */
  readonly parallel?: { readonly path: string; readonly holds: "times" | "names"; readonly others: readonly string[] };
  /** The paths of lists of numbers that are samples in a row. */
  readonly waveforms?: readonly string[];
  /** Other places that hold records too. One route cannot read them as well. */
  readonly alternatives?: readonly string[];
}

/** A set of records, with the reasons to choose it. */
interface Candidate {
  readonly set: RecordSet;
  /** Flattening them would mix sensors or times. */
  readonly needsRoute: boolean;
  /** Each has a time or a quality of its own. */
  readonly isSample: boolean;
  /** Each has one value, and perhaps the name of that value. */
  readonly holds: "name and value" | "value" | "fields";
  /** Equal for sets that one route can read. */
  readonly signature: string;
}

/** The value of `rows_from`, with these names for its captures. */
export function pathText(path: readonly RecordStep[], captures: readonly string[] = []): string {
  let next = 0;
  const written = (key: string): string => (/[.`]|^\s|\s$/.test(key) ? backticked(key) : key);
  return path.map((step) => ("key" in step ? written(step.key) : `{${captures[next++] ?? "key"}}`)).join(".");
}

/** A list of the radio gateways that heard a message. It has times and ids, but they are not those of the readings. */
export function isReceptionList(node: DocumentNode): boolean {
  const [first] = Array.isArray(node) ? node : [];
  const keys = first instanceof Map ? [...first.keys()].map(wordsOf).join(",") : "";
  return (
    /rssi|snr\b/.test(keys) && /gateway|\bg[t]?w|\blrr|\bbs ?(?:id|eui)|hotspot|\bsnr\b|lo ?ra ?snr|lsnr/.test(keys)
  );
}

/** How many of the scalars in a node could be readings. */
function countReadings(node: DocumentNode): number {
  if (isScalar(node)) return typeof node === "boolean" || isNumeric(scalarText(node) ?? "") ? 1 : 0;
  let count = 0;
  for (const child of isReceptionList(node) ? [] : node.values()) count += countReadings(child);
  return count;
}

/** As `rows_from` does, follows lists into their items. A list of scalars stays whole, as it may be one record. */
function itemsOf(node: DocumentNode): DocumentNode[] {
  if (!Array.isArray(node)) return node === null ? [] : [node];
  return node.length > 0 && node.every(isScalar) ? [node] : node.slice(0, MAX_RECORDS).flatMap(itemsOf);
}

/** `given` is the path of the user's own `rows_from`, with undefined for each capture. */
export function findRecords(documents: readonly SampleRecord[], given?: readonly (string | undefined)[]): RecordSet {
  const records = documents.flatMap((record) => itemsOf(record.node).map((node) => ({ ...record, node })));
  const isList =
    documents.some(({ node }) => Array.isArray(node) && !node.every(isScalar)) ||
    new Set(documents.map(({ sample }) => sample)).size < documents.length;
  let set: RecordSet = { path: [], records: spread(records), isList };
  if (!given) return new RecordSearch().best(set).set;
  for (const key of given)
    set = follow(set, key === undefined ? { each: hasTimeKeys(set) ? "time" : "name" } : { key });
  return describe(set).set;
}

/** At most MAX_RECORDS, from the start of each message. */
function spread(records: readonly SampleRecord[]): readonly SampleRecord[] {
  if (records.length <= MAX_RECORDS) return records;
  const groups = [...Map.groupBy(records, ({ sample }) => sample).values()];
  return groups.flatMap((group) => group.slice(0, Math.ceil(MAX_RECORDS / groups.length)));
}

function follow(set: RecordSet, step: RecordStep): RecordSet {
  let isList = set.isList || "each" in step;
  const records = set.records.flatMap(({ node, outers, keys, sample }) => {
    if (!(node instanceof Map) || ("key" in step && !node.has(step.key))) return [];
    const isFollowed = ([key, child]: [string, DocumentNode]): boolean =>
      "key" in step ? key === step.key : step.each === "time" ? isTimeText(key) : !isScalar(child);
    const entries = [...node];
    const around = [new Map(entries.filter((entry) => !isFollowed(entry))), ...outers];
    return entries.filter(isFollowed).flatMap(([key, child]) => {
      isList ||= Array.isArray(child) && !child.every(isScalar);
      const captured = "key" in step ? keys : [...keys, key];
      return itemsOf(child).map((item) => ({ node: item, outers: around, keys: captured, sample }));
    });
  });
  return { path: [...set.path, step], records: spread(records), isList };
}

const isTimeText = (key: string): boolean => /^\d.{9,}$/.test(key) && timePatterns([key]) !== undefined;
const objectsOf = ({ records }: RecordSet): DocumentObject[] =>
  records.flatMap(({ node }) => (node instanceof Map ? [node] : []));

function hasTimeKeys(set: RecordSet): boolean {
  const keys = objectsOf(set).flatMap((object) => [...object.keys()].slice(0, MAX_KEYS));
  return keys.length > 0 && keys.slice(0, MAX_KEYS).every(isTimeText);
}

class RecordSearch {
  #placesLeft = MAX_PLACES;

  /** The records themselves, or better ones inside them. */
  best(set: RecordSet): Candidate {
    if (hasTimeKeys(set)) {
      const inner = this.best(follow(set, { each: "time" }));
      return { ...inner, needsRoute: true, isSample: true, signature: `times ${inner.signature}` };
    }
    const own = describe(set);
    if (own.set.columns || own.set.parallel || own.set.waveforms || set.path.length >= MAX_DEPTH) return own;
    const children = new Map<string, Candidate>();
    for (const [key, child] of objectsOf(set).flatMap((object) => [...object])) {
      const isUsable = !isScalar(child) && !isReceptionList(child) && !/^[$*]?$|[{}]|\[[\d*]*\]$/.test(key);
      if (!isUsable || children.has(key) || children.size >= MAX_KEYS || this.#placesLeft-- <= 0) continue;
      const inner = follow({ ...set, isList: false }, { key });
      if (inner.records.length > 0) children.set(key, this.best(inner));
    }
    const keyed = this.#byKey(set, children);
    const weighed = (keyed ? [keyed] : [...children.values()].filter(({ needsRoute }) => needsRoute))
      .map((candidate) => ({ candidate, readings: readingsIn(candidate.set) }))
      .sort((a, b) => b.readings - a.readings);
    const [first, ...others] = weighed;
    // Names and values are what a payload is sent for, even if it has only few of them.
    const weight = first?.candidate.holds === "fields" ? 3 : 6;
    if (!first || Math.max(first.readings, 1) * weight < readingsIn(set)) return own;
    const { set: inner, signature } = first.candidate;
    const alternatives = [
      ...(inner.alternatives ?? []),
      ...others.map(({ candidate }) => pathText(candidate.set.path)),
    ];
    return {
      ...first.candidate,
      needsRoute: true,
      set: { ...inner, isList: inner.isList || set.isList, alternatives },
      signature: `${pathText(inner.path.slice(set.path.length, set.path.length + 1))} ${signature}`,
    };
  }

  /** The records under all keys together, if the keys are names of devices or sensors rather than parts of a format. */
  #byKey(set: RecordSet, children: ReadonlyMap<string, Candidate>): Candidate | undefined {
    const alike = [...children].filter(([, { needsRoute, isSample }]) => needsRoute || isSample);
    const [key, first] = alike[0] ?? [];
    if (key === undefined || !first || alike.some(([, { signature }]) => signature !== first.signature))
      return undefined;
    // Anything else beside them would be taken for a record too, unless `value_field` leaves it out.
    if (alike.length < children.size && (first.holds === "fields" || alike.length < 2)) return undefined;
    const isSensor = first.holds === "value" && first.isSample && first.set.path.length === set.path.length + 1;
    // A gateway for several devices may have had only one of them to report.
    const isWholePayload =
      first.holds !== "name and value" &&
      first.set.isList &&
      first.set.path.length === 1 &&
      objectsOf(set).every(({ size }) => size === 1);
    const isName = !CONTAINER.test(wordsOf(key)) && (isSensor || isWholePayload || /[\d :-]/.test(key));
    if (alike.length < 2 && !isName) return undefined;
    this.#placesLeft += MAX_KEYS * Number(this.#placesLeft <= 0);
    return { ...this.best(follow(set, { each: "name" })), signature: first.signature };
  }
}

function readingsIn({ records }: RecordSet): number {
  return records.reduce((sum, { node }) => sum + countReadings(node), 0);
}

/** Looks at the records as they are, without going deeper. */
function describe(plain: RecordSet): Candidate {
  const set = withColumns(plain) ?? withParallelLists(plain) ?? withWaveforms(plain) ?? plain;
  const { time, values, name, parts, quality } = rolesOf(set.records, fieldsOf(set.records, false), set.isList);
  const hasReadings = readingsIn(set) > 0 || values.length > 0;
  const isPair = name !== undefined && set.isList;
  const needsRoute = set !== plain || isPair || (set.isList && hasReadings && (time !== undefined || parts.length > 0));
  const holds = isPair ? "name and value" : values.length > 0 ? "value" : "fields";
  const roles = [time?.fields[0], name, values[0], ...(name ? [] : parts)].map((field) => field?.path);
  const signature = JSON.stringify([roles, set.columns?.option, set.parallel?.path, set.waveforms]);
  const isSample = time !== undefined || (quality !== undefined && values.length > 0);
  return { set, needsRoute, isSample, holds, signature };
}

/** For records such as `[1760000000,230.5]` and `["Temp",61.5]`. */
function withColumns(set: RecordSet): RecordSet | undefined {
  const rows = set.records.flatMap(({ node }) => (Array.isArray(node) ? [node] : []));
  const width = rows[0]?.length ?? 0;
  if (width < 2 || rows.length < set.records.length || rows.some(({ length }) => length !== width)) return undefined;
  const [header, given] = (set.isList && headerIn(set.records[0]?.outers[0], width)) || [];
  const names = given ?? inventColumns(rows);
  const hasOneTime = set.isList || rows[0]?.filter((item) => timePatterns([scalarText(item) ?? ""])).length === 1;
  const isTimed =
    hasOneTime &&
    (set.isList || set.path.length === 0 || width === 2) &&
    (names.includes("ts") || names.includes("date"));
  if (!given && !isTimed && !(set.isList && names.includes("name") && rows.some((row) => countReadings(row) > 0)))
    return undefined;
  const records = set.records.map((record, index) => ({
    ...record,
    node: new Map(names.map((name, column) => [name, rows[index]?.[column] ?? null])),
  }));
  return { ...set, records, columns: { option: columnsOption(names), header } };
}

/** For `{"ts":[…],"t":[…]}` and `{"names":[…],"values":[…]}`. */
function withParallelLists(set: RecordSet): RecordSet | undefined {
  const [first] = objectsOf(set);
  const leading = first && leadingList(first);
  if (!leading) return undefined;
  const others = new Set<string>();
  const records = set.records.flatMap((record) => {
    const list = record.node instanceof Map ? record.node.get(leading.path) : undefined;
    if (!(record.node instanceof Map) || !Array.isArray(list)) return [];
    eachField(record.node, (path, _, node) => {
      if (Array.isArray(node) && node.length !== list.length) others.add(path);
    });
    const limit = Math.ceil(MAX_RECORDS / set.records.length);
    return sideBySide(record.node, list.length, limit).map((node) => ({ ...record, node }));
  });
  return { ...set, records, isList: true, parallel: { ...leading, others: [...others] } };
}

/** For `{"t0":1760000000000,"dt":10,"samples":[…]}`. */
function withWaveforms(set: RecordSet): RecordSet | undefined {
  const [first] = objectsOf(set);
  if (!first) return undefined;
  const keys = [...first.keys()].map(wordsOf);
  const hasStep = keys.some((words) => STEP_KEY.test(words)) || keys.includes("t0");
  const lists = [...scalarLists(first)].filter(([path, list]) => {
    const isSamples = /\b(?:samples|wave\w*)\b/.test(wordsOf(path));
    const shortest = isSamples ? 2 : !hasStep ? MIN_WAVEFORM : CONTAINER.test(wordsOf(path)) ? 2 : 8;
    const isNumbers = countReadings(list) === list.length && !hasTimeKey(wordsOf(path));
    return first.has(path) && list.length >= shortest && isNumbers && !/[.,{}*]|^$/.test(path);
  });
  const waveforms = lists.filter(([, { length }]) => length === lists[0]?.[1].length).map(([path]) => path);
  return waveforms.length > 0 ? { ...set, waveforms } : undefined;
}
