/** IoTDB's own JSON: `device`, `measurements`, and either `timestamp` with `values` or `timestamps` with rows of them. */

import { checkColumnCount, checkRowCount, quoted } from "../../model/limits.ts";
import { devicePath, isPathTopic, topicDevice, unquoteName } from "../../model/names.ts";
import { PayloadError } from "../../model/problem.ts";
import { DATA_TYPES, type DataType, type Row, type Time, type Value } from "../../model/row.ts";
import { type DocumentNode, type DocumentObject, findScalar, isScalar, scalarText } from "../formats/document.ts";
import type { Route } from "../routes/route.ts";
import { isField, type ReferenceValues } from "../routes/template.ts";
import type { MappingJob } from "./job.ts";
import { findTarget, placeColumns } from "./placement.ts";
import { isKept, needsDevice, noDeviceError, USE_AUTO } from "./record-reader.ts";
import { hasReading, type PlacedRow, rowOf } from "./rows.ts";
import { findTimeField, iotdbTime } from "./times.ts";
import { applyRule, scalarValue } from "./values.ts";

export type IotdbPlacement = Pick<PlacedRow, "target" | "columns">;

/**
 * Looks only at keys and structure, because the fast path uses the same answer for other values. An object that is
 * almost in this form counts too, so that its reject says what is missing. Throws PayloadError if `json` can read the
 * object neither in this form nor as a flat document.
 */
export function isIotdbForm(route: Route, object: DocumentObject): boolean {
  if (route.records.areDescribed) return false;
  const names = object.get("measurements");
  if (needsDevice(route)) {
    if (!object.has("device")) return Array.isArray(names);
    if (names !== undefined || object.has("values")) return true;
    throw new PayloadError(`the object has a "device" but no "measurements" and "values" lists; ${USE_AUTO}`, "route");
  }
  if (Array.isArray(names) && (names.length === 0 || names.some(isScalar))) {
    return object.has("values") || (object.has("device") && object.has("value"));
  }
  const hasNames = object.has("measurement") || (names !== undefined && isScalar(names));
  return hasNames && object.has("device") && Array.isArray(object.get("values"));
}

/** The object's own key that has its time. Undefined if it has none, or if the route's `time_field` is more than a key. */
export function iotdbTimeKey({ time: { field } }: Route, object: DocumentObject): string | undefined {
  const [first] = field ?? [];
  const isOneField = field?.length === 1 && typeof first === "object" && isField(first);
  const key = field ? isOneField && first.name : "timestamp";
  return key && object.has(key) ? key : undefined;
}

/** Adds the object's rows, and returns where they went. Undefined if `keep_if` leaves it out. */
export function readIotdbForm(job: MappingJob, object: DocumentObject, rows: Row[]): IotdbPlacement | undefined {
  const { route, context } = job;
  const { topic } = job.message.origin;
  const references: ReferenceValues = {
    valueOf: (reference) => (isField(reference) ? findScalar(object, reference.name) : job.valueOf(reference)),
  };
  if (!isKept(job, references)) return undefined;
  const names = listAt(object, "measurements").map((name) => unquoteName(scalarText(name) ?? ""));
  if (names.length === 0) throw new PayloadError('the "measurements" list is empty');
  checkColumnCount(names.length);
  const values = listAt(object, "values", names.length);
  const types = declaredTypes(job, object, names);

  const device = (): string => {
    const written = scalarText(object.get("device"));
    if (written !== undefined) return devicePath(written, context.devicePrefix);
    if (needsDevice(route) && !isPathTopic(topic)) throw noDeviceError(false);
    return topicDevice(topic, context.devicePrefix);
  };
  const target = findTarget(route.target, references, context.devicePrefix, { device });
  context.budget.spend(topic.length + target.id.length);
  const offered = names.flatMap((name, index) => {
    const type = types?.[index];
    return type === null ? [] : { index, name, paths: [name], type };
  });
  const columns = placeColumns(route, { isTable: target.database !== undefined }, offered);
  for (const error of columns.errors) job.report(error);

  const addRow = (written: DocumentNode | undefined, list: DocumentNode | undefined): void => {
    const time = timeOf(job, written);
    const sent = rowValues(job, names, list);
    const values = columns.columns.map((column) => applyRule(job, column, sent[column.index] ?? null));
    if (hasReading(columns, values)) rows.push(rowOf(job, { target, columns, time, values }));
  };
  const timeKey = iotdbTimeKey(route, object);
  const isBatch = object.has("timestamps") && (timeKey === undefined || Array.isArray(values[0]));
  if (isBatch) readBatch(job, object, addRow);
  else {
    const { field } = route.time;
    const own = timeKey === undefined ? undefined : object.get(timeKey);
    addRow(own ?? (field && findTimeField(job, field, references)?.value), values);
  }
  return { target, columns };
}

/** A comma after the last item gives an extra null, which is dropped if the list has more than `length` items. */
function listAt(object: DocumentObject, key: string, length = 0): DocumentNode[] {
  const list = object.get(key);
  if (Array.isArray(list)) return list.at(-1) === null && list.length > length ? list.slice(0, -1) : list;
  const keys = quoted([...object.keys()].slice(0, 10).join(", "));
  throw new PayloadError(`IoTDB's JSON needs a "${key}" list, and this object has none; its keys are ${keys}`);
}

/** Null marks a measurement whose type is unknown, which is left out. */
function declaredTypes(
  job: MappingJob,
  object: DocumentObject,
  names: string[],
): (DataType | undefined | null)[] | undefined {
  if ((object.get("datatypes") ?? null) === null) return undefined;
  const written = listAt(object, "datatypes", names.length);
  if (written.length !== names.length) {
    throw new PayloadError(`there are ${names.length} measurements but ${written.length} datatypes`);
  }
  return written.map((node, index) => {
    const text = scalarText(node) ?? "";
    const type = DATA_TYPES.find((known) => known === text.toUpperCase());
    if (type || node === null) return type;
    const reason = `${quoted(text)} in "datatypes" is not one of ${DATA_TYPES.join(", ")}`;
    job.report(new PayloadError(reason, "type"), `measurement ${quoted(names[index] ?? "")}`);
    return null;
  });
}

function readBatch(
  job: MappingJob,
  object: DocumentObject,
  addRow: (time?: DocumentNode, values?: DocumentNode) => void,
): void {
  const times = listAt(object, "timestamps", listAt(object, "values").length);
  const rows = listAt(object, "values", times.length);
  checkRowCount(times.length);
  if (rows.length !== times.length) {
    const error = new PayloadError(`there are ${times.length} timestamps but ${rows.length} rows of values`);
    // IoTDB stores the rows that have a time. If a row is missing, the times cannot be matched to the rows.
    if (rows.length < times.length) throw error;
    job.report(error);
  }
  for (let index = 0; index < times.length; index++) {
    try {
      addRow(times[index], rows[index]);
    } catch (error) {
      job.report(error, `row ${index + 1}`);
    }
  }
}

function timeOf({ message, route, context }: MappingJob, node: DocumentNode | undefined): Time | undefined {
  if (node === undefined || node === null) return undefined;
  return iotdbTime(node, route.time, context.precision, message.receivedAt);
}

function rowValues(job: MappingJob, names: string[], list: DocumentNode | undefined): Value[] {
  if (!Array.isArray(list)) throw new PayloadError('with "timestamps", "values" must hold one list for each time');
  const count = list.length === names.length + 1 && list.at(-1) === null ? names.length : list.length;
  if (count !== names.length) {
    const hint = Array.isArray(list[0])
      ? '; rows of values need "timestamps"'
      : "; do the numbers have a decimal comma?";
    const counts = `there are ${names.length} measurements but ${count} values`;
    throw new PayloadError(count > names.length || Array.isArray(list[0]) ? counts + hint : counts);
  }
  return names.map((name, index) => {
    const node = list[index] ?? null;
    if (isScalar(node)) return scalarValue(node);
    job.report(new PayloadError(`the value of ${quoted(name)} is a nested list or object, not one reading`));
    return null;
  });
}
