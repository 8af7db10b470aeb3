/** The `senml` format: SenML's JSON and CBOR forms (RFC 8428), with the topic as the device. */
import { Buffer } from "node:buffer";
import type { MappingBudget } from "../../model/budget.ts";
import { checkRowCount, MAX_NAME_LENGTH, quoted } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import { topicDevice } from "../../model/names.ts";
import { compactInteger, hasDecimalComma, NOT_FINITE, wholePart } from "../../model/numbers.ts";
import { type Output, PayloadError, problemIn } from "../../model/problem.ts";
import type { DataType, Time, Value } from "../../model/row.ts";
import { addTime, epochTime } from "../../model/time.ts";
import { decodeCbor } from "./cbor.ts";
import type { FormatContext, RowFormat } from "./contract.ts";
import { type DocumentNode, type DocumentObject, scalarText } from "./document.ts";
import { decodeJson } from "./json/decode.ts";
import { Readings } from "./readings.ts";

const VERSION = 10;
const BASE_FIELDS = ["bn", "bt", "bu", "bv", "bs", "bver"];
const VALUE_FIELDS = ["v", "vs", "vb", "vd"];
/** The labels that CBOR writes as the numbers from -6 to 8 (section 6). */
const CBOR_LABELS = new Map(
  "bs bv bu bt bn bver n u v vs vb s t ut vd".split(" ").map((label, index) => [String(index - 6), label]),
);
/** In nanoseconds. A time below the first is relative to now (section 4.5.3). One above the second is not in seconds. */
const [ABSOLUTE_FROM, ABSOLUTE_UNTIL] = [2n ** 28n * 10n ** 9n, 10n ** 19n];

/** What the records of one list share. */
interface SenmlPack {
  readonly base: DocumentObject;
  readonly readings: Readings;
  readonly severalUnits: ReadonlySet<string>;
  /** The base unit that has each plain name. */
  readonly units: Map<string, string>;
  toTime(nanos: bigint): Time;
}

export const senml: RowFormat = { kind: "rows", name: "senml", model: "tree", options: ["decode"], read: readPacks };

function readPacks(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void {
  const readings = new Readings(context.budget);
  const units = new Map<string, string>();
  const documents = isCbor(bytes) ? decodeCbor(bytes).map(withTextLabels) : decodeJson(bytes);
  const packs = documents.map((document) => (document instanceof PayloadError ? document : recordsOf(document)));
  const severalUnits = namesWithSeveralUnits(packs, context.budget);
  const toTime = (nanos: bigint): Time => timeOf(nanos, message, context);
  for (const records of packs) {
    if (records instanceof PayloadError) {
      output.problems.push({ message, cause: records.kind, reason: records.message });
      continue;
    }
    const pack: SenmlPack = { base: new Map(), readings, severalUnits, units, toTime };
    for (const [index, record] of records.entries()) {
      try {
        if (record instanceof Map) readRecord(record, pack);
        else if (record !== null) throw new PayloadError("it is not an object");
      } catch (error) {
        context.budget.spendOnProblem();
        output.problems.push(problemIn(message, `record ${index + 1}`, error));
      }
      readings.checkLimits();
    }
  }
  readings.addRowsTo(output.rows, message, topicDevice(message.origin.topic, context.devicePrefix));
}

/** Whether the first byte starts a list, a map or CBOR's own mark. No JSON text starts with one of these. */
function isCbor([first = 0]: Uint8Array): boolean {
  return (first >= 0x80 && first <= 0xbf) || first === 0xd9;
}

function withTextLabels(node: DocumentNode): DocumentNode {
  if (Array.isArray(node)) return node.map(withTextLabels);
  if (!(node instanceof Map)) return node;
  const record = new Map([...node].map(([key, value]) => [CBOR_LABELS.get(key) ?? key, value]));
  if (record.size < node.size) throw new PayloadError("a SenML record has a field both as a number and as text");
  return record;
}

/** Refuses a whole pack that needs what this reader does not know (section 4.4). */
function recordsOf(document: DocumentNode): DocumentNode[] {
  if (document instanceof Map && Array.isArray(document.get("e"))) {
    throw new PayloadError('the records are in "e", as in drafts of SenML; RFC 8428 has them in a plain list');
  }
  const records = document instanceof Map ? [document] : document;
  if (!Array.isArray(records)) throw new PayloadError('SenML is a list of records, such as [{"n":"level","v":1.5}]');
  checkRowCount(records.length);
  for (const record of records) {
    for (const [label, value] of record instanceof Map ? record : []) {
      if (label.endsWith("_"))
        throw new PayloadError(`the SenML field ${quoted(label)} must be understood, and is not`);
      // A base field is repeated in every later record.
      if (BASE_FIELDS.includes(label) && (scalarText(value)?.length ?? 0) > MAX_NAME_LENGTH) {
        throw new PayloadError(`"${label}" is longer than the limit of ${MAX_NAME_LENGTH} characters`, "limit");
      }
      if (label === "bver" && Number(scalarText(value)) > VERSION) {
        throw new PayloadError(`the SenML version is ${scalarText(value)}, and the newest known is ${VERSION}`);
      }
    }
  }
  return records;
}

/** A base field applies to its record and to later ones, until another sets it. False if the record has nothing else. */
function takeBaseFields(record: DocumentObject, base: DocumentObject): boolean {
  const baseFields = BASE_FIELDS.filter((label) => record.has(label));
  for (const label of baseFields) base.set(label, record.get(label) ?? null);
  return baseFields.length < record.size;
}

function readRecord(record: DocumentObject, pack: SenmlPack): void {
  const { base, readings, toTime } = pack;
  if (!takeBaseFields(record, base)) return;
  const name = nameOf(record, pack);
  const time = toTime(nanosAt(base, "bt") + nanosAt(record, "t"));
  const [label, secondLabel] = VALUE_FIELDS.filter((label) => record.has(label));
  if (secondLabel)
    throw new PayloadError(`${quoted(name)} has both "${label}" and "${secondLabel}"; a record takes one value`);
  const hasSum = record.has("s") || base.has("bs");
  const hasValue = label !== undefined || (base.has("bv") && !record.has("s"));
  if (!hasValue && !hasSum) throw new PayloadError(`${quoted(name)} has no value: no "v", "vs", "vb", "vd" or "s"`);
  const [value, type] = hasValue ? readValue(record, base, label ?? "v") : [null];
  if (value !== null) readings.add(time, name, value, type);
  const sum = hasSum ? total(record, base, "s") : null;
  if (sum !== null) readings.add(time, `${name}_sum`, sum);
}

/** The name and the unit of a record, before units are used to tell names apart. */
function sentName(record: DocumentObject, base: DocumentObject): { name: string; unit: string | undefined } {
  const own = scalarText(record.get("n")) ?? "";
  const name = (scalarText(base.get("bn")) ?? "") + own || "value";
  return { name, unit: scalarText(record.get("u")) ?? scalarText(base.get("bu")) };
}

/** The names that the packs give more than one unit. */
function namesWithSeveralUnits(packs: readonly (DocumentNode[] | PayloadError)[], budget: MappingBudget): Set<string> {
  const firstUnits = new Map<string, string>();
  const names = new Set<string>();
  for (const records of packs) {
    const base: DocumentObject = new Map();
    for (const record of records instanceof PayloadError ? [] : records) {
      if (!(record instanceof Map) || !takeBaseFields(record, base)) continue;
      const { name, unit } = sentName(record, base);
      budget.spend(name.length);
      if (unit !== undefined && firstUnits.getOrInsert(name, unit) !== unit) names.add(name);
    }
  }
  return names;
}

/** A pack may tell one sensor's quantities apart by their units alone (section 5.1.3), but a series holds only one. */
function nameOf(record: DocumentObject, { base, severalUnits, units }: SenmlPack): string {
  const { name, unit } = sentName(record, base);
  if (unit === undefined) return name;
  const baseUnit = scalarText(base.get("bu"));
  const needsUnit = severalUnits.has(name) || (baseUnit !== undefined && !scalarText(record.get("n")));
  // The base unit keeps the plain name, unless an earlier base unit has taken it.
  const isPlain = !needsUnit || (unit === baseUnit && units.getOrInsert(name, unit) === unit);
  return isPlain ? name : `${name}_${unit}`;
}

function readValue(record: DocumentObject, base: DocumentObject, label: string): [value: Value, type?: DataType] {
  if (label === "v") return [total(record, base, label)];
  const sent = record.get(label);
  if (sent === null) return [null];
  if (sent instanceof Uint8Array) return [sent, "BLOB"];
  const text = scalarText(sent);
  if (text === undefined) throw new PayloadError(`"${label}" holds a list or object, not one value`);
  if (label === "vs") return [text, "TEXT"];
  if (label === "vb") return [text, "BOOLEAN"];
  if (/^[\w+/-]*={0,2}$/.test(text) && text.length % 4 !== 1) return [Buffer.from(text, "base64url"), "BLOB"];
  throw new PayloadError(`"vd" holds ${quoted(text)}, which is not base64`);
}

/** A number plus its base. Null for no reading. */
function total(record: DocumentObject, base: DocumentObject, label: string): number | bigint | null {
  const text = scalarText(record.get(label)) ?? "";
  if (record.get(label) === null || NOT_FINITE.test(text)) return null;
  if (text === "NaN") return Number.NaN;
  const [own, added] = [numberAt(record, label), numberAt(base, `b${label}`)];
  const [first, second] = [wholePart(own), wholePart(added)];
  if (first?.exact && second?.exact) return compactInteger(first.whole + second.whole);
  // A double holds 15 digits for sure, so this gives the decimal sum: 0.3 for 0.1 and 0.2.
  return added === "0" ? Number(own) : Number((Number(own) + Number(added)).toPrecision(15));
}

/** As text, so that no digit is lost. A missing number is zero. */
function numberAt(object: DocumentObject, label: string): string {
  const json = object.get(label) ?? 0;
  const text = json instanceof Uint8Array ? "a byte string" : (scalarText(json)?.trim() ?? "a list or object");
  if (/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text.slice(0, 400)) && Number.isFinite(Number(text))) return text;
  const fault = hasDecimalComma(text) ? "has a decimal comma" : "is not a number";
  throw new PayloadError(`"${label}" holds ${quoted(text)}, which ${fault}`);
}

function nanosAt(object: DocumentObject, label: string): bigint {
  return wholePart(numberAt(object, label), 9)?.whole ?? ABSOLUTE_UNTIL;
}

function timeOf(nanos: bigint, message: Message, context: FormatContext): Time {
  const time = epochTime(nanos, "ns", context.precision);
  if (time === undefined || nanos >= ABSOLUTE_UNTIL) {
    throw new PayloadError(`the time ${nanos / 10n ** 9n} is out of range; SenML's times are in seconds`, "time");
  }
  return nanos >= ABSOLUTE_FROM ? time : addTime(context.arrivalTime(message), time);
}
