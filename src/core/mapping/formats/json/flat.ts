/** Any JSON that is not in IoTDB's form, and bare values: each scalar is a measurement. */

import { MAX_NAME_LENGTH, quoted } from "../../../model/limits.ts";
import { hasDecimalComma } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import type { Time, Value } from "../../../model/row.ts";
import { epochTime } from "../../../model/time.ts";
import { type Job, report } from "../../routes/job.ts";
import { findField } from "../../routes/patterns.ts";
import { addRow, type Placement, place } from "../../routes/placement.ts";
import type { Route } from "../../routes/route.ts";
import { type Field, flatten, scalarValue } from "./fields.ts";
import { Bare, type Json, scalarText } from "./parse.ts";
import { fieldTime, NO_ZONE } from "./times.ts";

const TIME_KEY = /^(timestamp|ts|time)$/i;
/** What ESPHome, Arduino and Home Assistant publish in place of a value. */
const NO_READING = /^(None|ovf|unknown|unavailable)$/;
/** `1,234` may be a thousand and more, or one and a bit. */
const AMBIGUOUS_COMMA = /^[+-]?[1-9]\d{0,2},\d{3}$/;

/** Which fields became what. */
export interface FlatRow {
  readonly placement: Placement;
  readonly fields: readonly Field[];
  /** The fields that were offered to the route as measurements, in order. */
  readonly readings: readonly Field[];
  /** The fields that may hold the time. */
  readonly clocks: readonly Field[];
}

/** `bareName` is the measurement of a bare value or list. Gives nothing if there is no reading. */
export function formatFlat(job: Job, document: Json, device: () => string, bareName = "value"): FlatRow | undefined {
  const { route } = job.match;
  if (typeof document === "string" && NO_READING.test(document)) return undefined;
  const fields = flatten(document, bareName);
  job.context.budget.spend(
    fields.reduce((sum, { name }) => sum + name.length, 0),
    fields.length,
  );
  const clocks = document instanceof Map ? clockFields(fields, route) : [];
  const { time, spent } = readTime(job, clocks);
  for (const name of route.payloadFields) spent.push(findField(fields, name));
  const readings = fields.filter((field) => !spent.includes(field) && (route.valuesFrom?.test(field.path) ?? true));
  // Messages such as a join or a status have no readings, and need not have the fields that name the device.
  if (readings.every((field) => readingOf(field) === null && field.name.length <= MAX_NAME_LENGTH)) return undefined;
  const cut = (path: string): number => route.valuesFrom?.exec(path)?.[0].length ?? 0;
  const names = readings.map(({ name, path }) => name.slice(cut(path)));
  const paths = readings.map(({ path }) => path.slice(cut(path)));
  const placement = place(job, { device, names, paths, fields });
  const values = readings.map(readingOf);
  for (const [column, index] of placement.picks.entries()) {
    const value = values[index];
    if (typeof value !== "string" || !hasDecimalComma(value)) continue;
    const type = placement.shape.types[placement.tags.length + column];
    if (type !== "TEXT" && type !== "STRING") values[index] = withDecimalPoint(job, names[index] ?? "", value);
  }
  addRow(job, placement, time ?? job.context.arrivalTime(job.message), values);
  return { placement, fields, readings, clocks };
}

function readingOf({ value }: Field): Value {
  return value instanceof Bare && NO_READING.test(value.text) ? null : scalarValue(value);
}

function clockFields(fields: readonly Field[], route: Route): Field[] {
  if (route.time.field === undefined) return fields.filter((field) => TIME_KEY.test(field.path));
  const field = findField(fields, route.time.field);
  return field ? [field] : [];
}

/** The first time among the fields. `spent` are those that are no measurement: that one, and dates without a zone. */
function readTime(
  { message, match, context }: Job,
  clocks: readonly Field[],
): { time?: Time; spent: (Field | undefined)[] } {
  const { route } = match;
  const spent: Field[] = [];
  let time: Time | undefined;
  for (const field of clocks) {
    const text = scalarText(field.value);
    let read = fieldTime(field.value, route.time, context.precision, message.receivedAt);
    if (route.formatter === "json" && field.path === "timestamp" && text !== undefined) {
      read ??= epochTime(text, context.precision, context.precision);
    }
    if (read === undefined && text !== undefined && route.time.field !== undefined) {
      const remedy =
        "it must be an ISO 8601 date, an epoch between 2001 and 2100, or a number in the route's time_unit";
      throw new PayloadError(`the time field ${field.path} holds ${quoted(text)}; ${remedy}`, "time");
    }
    if (read === undefined || (read !== NO_ZONE && time !== undefined)) continue;
    spent.push(field);
    if (read !== NO_ZONE) time = read;
  }
  return { time, spent };
}

function withDecimalPoint(job: Job, name: string, text: string): Value {
  const { decimalComma } = job.match.route;
  if (decimalComma === false) return text;
  if (decimalComma || !AMBIGUOUS_COMMA.test(text.trim())) return text.trim().replaceAll(".", "").replace(",", ".");
  const remedy = "give the route decimal_comma=true to read a number, or false to keep the text";
  report(
    job,
    new PayloadError(`${quoted(name)} is ${quoted(text)}, with a decimal comma or a thousands one; ${remedy}`),
  );
  return null;
}
