/** The step that reads a record's time. */

import type { DatePattern } from "../../model/date-pattern.ts";
import { quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import type { Precision, Time } from "../../model/row.ts";
import { addTime, type DateText, dateTime, epochTime, epochUnit, parseDateText } from "../../model/time.ts";
import { type DocumentNode, type Scalar, scalarText } from "../formats/document.ts";
import type { TimeRules } from "../routes/route.ts";
import { fill, type ReferenceValues, referencesOf, type Template } from "../routes/template.ts";
import type { MappingJob } from "./job.ts";

/** A device whose clock was never set counts from the start of 1970, or from an earlier year. */
const CLOCK_SET_FROM = Date.UTC(1971, 0, 1);
const NANOSECONDS = { ms: 1e6, us: 1e3, ns: 1 };
/** Day, month and year in some order, a month's name with a year, or a date and time as one run of digits. */
const LOOKS_LIKE_DATE =
  /\b\d{1,4}([./-])\d{1,2}\1\d{2,4}|\d{4}年|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\d\d|^20\d\d[01]\d[0-3]\d[ _T]?[0-2]\d[0-5]\d/i;
/** Under a key such as `time`: a time of day alone, .NET's `/Date(…)/`, or `yyMMddHHmmss`. */
const OTHER_TIME = /^(?:\d\d?:\d\d|\/Date\(|[23]\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d$)/;
const SET_CLOCK = "set the device's clock, or give it a time server";

/** A date that gives no time: neither it nor the route names a zone, or the device's clock is not set. */
export type UnusableDate = "no zone" | "clock not set";

/** Records often share a date, and reading one takes long. */
let lastRead: { text: string; pattern: DatePattern | undefined; date: DateText | undefined } | undefined;

function readDate(text: string, pattern: DatePattern | undefined): DateText | undefined {
  if (lastRead?.text !== text || lastRead.pattern !== pattern) {
    lastRead = { text, pattern, date: pattern ? pattern.parse(text) : parseDateText(text) };
  }
  return lastRead.date;
}

/** The time in a field, where the size of a number tells its unit. Undefined if it holds no time. */
function fieldTime(
  value: Scalar,
  rules: TimeRules,
  precision: Precision,
  receivedAt: number,
): Time | UnusableDate | undefined {
  const { unit, pattern, zone } = rules;
  const written = typeof value === "number" ? value : scalarText(value);
  if (written === undefined) return undefined;
  const count = pattern ? Number.NaN : Number(written);
  if (!Number.isNaN(count)) {
    const knownUnit = unit ?? epochUnit(count);
    const time = knownUnit && epochTime(written, knownUnit, precision);
    return time === 0 ? "clock not set" : time;
  }
  const date = readDate(String(written), pattern);
  if (!date) return undefined;
  if (date.wall < CLOCK_SET_FROM) return "clock not set";
  return dateTime(date, precision, zone, receivedAt) ?? "no zone";
}

function isIn1970(time: Time, precision: Precision): boolean {
  return time < (CLOCK_SET_FROM * NANOSECONDS.ms) / NANOSECONDS[precision];
}

/** What a route's `time_field` stands for. If a part of it is missing, this gives a notice. */
export function findTimeField(
  job: MappingJob,
  field: Template,
  values: ReferenceValues,
): { readonly name: string; readonly value: Scalar } | undefined {
  const first = field[0];
  const isOneField = field.length === 1 && typeof first === "object";
  const reference = isOneField ? first : referencesOf(field).find((one) => (values.valueOf(one) ?? null) === null);
  const value = reference ? (values.valueOf(reference) ?? null) : fill(field, values);
  const name = reference?.name ?? "time_field";
  if (value !== null) return { name, value };
  const text = `the route's time_field, ${name}, is not in the payload, so the arrival time is used`;
  job.notice("time_missing", text, "check the spelling of time_field");
  return undefined;
}

/** What `readTime` gives, if it has nothing to report. */
export function plainTime(value: Scalar, rules: TimeRules, precision: Precision, receivedAt: number): Time | undefined {
  const time = fieldTime(value, rules, precision, receivedAt);
  return time === undefined || typeof time === "string" || (rules.unit && isIn1970(time, precision)) ? undefined : time;
}

/**
 * Reads the time in the field `name`. Null if the field holds a date that gives no time, which is not stored either.
 * Undefined if it holds an ordinary value. Throws PayloadError if the route says that it must be a time.
 */
export function readTime(job: MappingJob, name: string, value: Scalar): Time | null | undefined {
  const time = fieldTime(value, job.route.time, job.context.precision, job.message.receivedAt);
  if (time === undefined || typeof time === "string") return explainNoTime(job, name, value, time);
  const { unit } = job.route.time;
  if (unit && isIn1970(time, job.context.precision)) {
    const text = `${quoted(name)} is ${quoted(scalarText(value) ?? "")}, which in ${unit} is a time in 1970`;
    job.notice("clock_not_set", text, `check the route's time_unit, or ${SET_CLOCK}`);
  }
  return time;
}

/** The rest of `readTime`, for a field that gave no time. */
function explainNoTime(
  job: MappingJob,
  name: string,
  value: Scalar,
  time: UnusableDate | undefined,
): Time | null | undefined {
  const { time: rules, records, format } = job.route;
  const { precision } = job.context;
  const text = scalarText(value);
  if (text === undefined) return undefined;
  const holds = (): string => `${quoted(name)} is ${quoted(text)}`;
  if (time === "clock not set") {
    job.notice(
      "clock_not_set",
      `${holds()}, so the device's clock is not set, and the arrival time is used`,
      SET_CLOCK,
    );
    return null;
  }
  if (time === "no zone") {
    const remedy = "give the route a time_zone, such as Europe/Berlin or UTC";
    // Such a route is for a device's own times, often old ones, for which the arrival time would be plainly wrong.
    const needsOwnTime =
      rules.pattern || rules.step || records.path.length > 0 || records.columns || records.parallelLists;
    if (needsOwnTime) throw new PayloadError(`${holds()}, which names no zone; ${remedy}`, "time");
    job.notice("time_zone_missing", `${holds()}, which names no zone, so the arrival time is used`, remedy);
    return null;
  }
  // As in IoTDB's own JSON, any number is a time here.
  const isIotdbKey = name === "timestamp" && format.kind === "documents" && format.needsDevice && !rules.pattern;
  const count = isIotdbKey ? epochTime(text, precision, precision) : undefined;
  if (count !== undefined) return count;
  if (rules.field || rules.pattern) {
    const remedy = rules.pattern
      ? `it must be a date as the route's time_format gives it, ${rules.pattern.text}`
      : "it must be an ISO 8601 date, an epoch between 2001 and 2100, or a number in the route's time_unit; " +
        "for another kind of date, give the route a time_format";
    throw new PayloadError(`the time field ${name} holds ${quoted(text)}; ${remedy}`, "time");
  }
  if (looksLikeDate(text) || OTHER_TIME.test(text)) {
    const remedy = "give the route a time_format, such as dd.MM.yyyy HH:mm:ss, and a time_zone";
    job.notice(
      "time_not_understood",
      `${holds()}, which is not understood as a time, and is stored as a value`,
      remedy,
    );
  }
  return undefined;
}

export function looksLikeDate(text: string): boolean {
  return text.length <= 64 && LOOKS_LIKE_DATE.test(text);
}

/** The time of the record at a position in its list, under `time_step`. */
export function steppedTime(start: Time, position: number, step: number, precision: Precision): Time {
  const units = Math.round((position * step) / NANOSECONDS[precision]);
  return addTime(start, Number.isSafeInteger(units) ? units : BigInt(units));
}

/** A time in IoTDB's form: any number, in the server's precision unless the route says otherwise, or a date. */
export function iotdbTime(node: DocumentNode, rules: TimeRules, precision: Precision, receivedAt: number): Time {
  const written = typeof node === "number" ? node : (scalarText(node) ?? "a list or object");
  const count = rules.pattern ? undefined : epochTime(written, rules.unit ?? precision, precision);
  if (count !== undefined) return count;
  const date = readDate(String(written), rules.pattern);
  const time = date && dateTime(date, precision, rules.zone, receivedAt);
  if (time !== undefined) return time;
  const notADate = rules.pattern ? `does not follow ${rules.pattern.text}` : "is neither a number nor an ISO 8601 date";
  const fault = date ? "names no zone; give the route a time_zone" : notADate;
  throw new PayloadError(`the timestamp ${quoted(String(written))} ${fault}`, "time");
}
