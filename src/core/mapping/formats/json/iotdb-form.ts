/** IoTDB's own JSON: `device`, `measurements`, and either `timestamp` with `values` or `timestamps` with rows of them. */

import { checkColumnCount, checkRowCount, quoted } from "../../../model/limits.ts";
import { devicePath, unquoteName } from "../../../model/names.ts";
import { PayloadError } from "../../../model/problem.ts";
import { DATA_TYPES, type DataType, type Time, type Value } from "../../../model/row.ts";
import { type Job, report } from "../../routes/job.ts";
import { addRow, type Placement, place } from "../../routes/placement.ts";
import { flatten, scalarValue } from "./fields.ts";
import { isScalar, type Json, type JsonObject, scalarText } from "./parse.ts";
import { iotdbTime } from "./times.ts";

export function isIotdbForm(object: JsonObject): boolean {
  return Array.isArray(object.get("measurements")) || (object.has("device") && Array.isArray(object.get("values")));
}

/** `topicDevice` is asked when neither the object nor the route names a device. Gives where the rows went. */
export function formatIotdbForm(job: Job, object: JsonObject, topicDevice: () => string): Placement {
  const names = listAt(object, "measurements").map((name) => unquoteName(scalarText(name) ?? ""));
  if (names.length === 0) throw new PayloadError('the "measurements" list is empty');
  checkColumnCount(names.length);
  const values = listAt(object, "values", names.length);
  const types = declaredTypes(job, object, names);
  const device = scalarText(object.get("device"));
  const { route } = job.match;
  const placement = place(job, {
    device: () => (device === undefined ? topicDevice() : devicePath(device, job.context.devicePrefix)),
    names,
    types,
    fields: route.payloadFields.length > 0 ? flatten(withoutLists(object)) : [],
  });
  const timeKey = route.time.field ?? "timestamp";
  const isBatch = object.has("timestamps") && (!object.has(timeKey) || Array.isArray(values[0]));
  if (isBatch) addBatch(job, placement, names, object);
  else addRow(job, placement, timeOf(job, object.get(timeKey)), rowValues(job, names, values));
  return placement;
}

/** A comma after the last item gives an extra null, which is dropped if the list has more than `length` items. */
function listAt(object: JsonObject, key: string, length = 0): Json[] {
  const list = object.get(key);
  if (Array.isArray(list)) return list.at(-1) === null && list.length > length ? list.slice(0, -1) : list;
  const keys = quoted([...object.keys()].slice(0, 10).join(", "));
  throw new PayloadError(`IoTDB's JSON needs a "${key}" list, and this object has none; its keys are ${keys}`);
}

function withoutLists(object: JsonObject): JsonObject {
  return new Map([...object].filter(([key]) => !["measurements", "values", "timestamps"].includes(key)));
}

/** Null marks a measurement whose type is unknown, which is left out. */
function declaredTypes(job: Job, object: JsonObject, names: string[]): (DataType | undefined | null)[] | undefined {
  if ((object.get("datatypes") ?? null) === null) return undefined;
  const written = listAt(object, "datatypes", names.length);
  if (written.length !== names.length) {
    throw new PayloadError(`there are ${names.length} measurements but ${written.length} datatypes`);
  }
  return written.map((json, index) => {
    const text = scalarText(json) ?? "";
    const type = DATA_TYPES.find((known) => known === text.toUpperCase());
    if (type || json === null) return type;
    const reason = `${quoted(text)} in "datatypes" is not one of ${DATA_TYPES.join(", ")}`;
    report(job, new PayloadError(reason, "type"), `measurement ${quoted(names[index] ?? "")}`);
    return null;
  });
}

function addBatch(job: Job, placement: Placement, names: string[], object: JsonObject): void {
  const times = listAt(object, "timestamps", listAt(object, "values").length);
  const rows = listAt(object, "values", times.length);
  checkRowCount(times.length);
  if (rows.length !== times.length) {
    const error = new PayloadError(`there are ${times.length} timestamps but ${rows.length} rows of values`);
    // IoTDB stores the rows that have a time. With a row missing, no one can tell which time is whose.
    if (rows.length < times.length) throw error;
    report(job, error);
  }
  for (let index = 0; index < times.length; index++) {
    try {
      addRow(job, placement, timeOf(job, times[index]), rowValues(job, names, rows[index]));
    } catch (error) {
      report(job, error, `row ${index + 1}`);
    }
  }
}

function timeOf({ message, match, context }: Job, json: Json | undefined): Time {
  if (json === undefined || json === null) return context.arrivalTime(message);
  return iotdbTime(json, match.route.time, context.precision, message.receivedAt);
}

function rowValues(job: Job, names: string[], list: Json | undefined): Value[] {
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
    const json = list[index] ?? null;
    if (isScalar(json)) return scalarValue(json);
    report(job, new PayloadError(`the value of ${quoted(name)} is a nested list or object, not one reading`));
    return null;
  });
}
