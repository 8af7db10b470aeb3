/** How the time fields of JSON are read. */

import { quoted } from "../../../model/limits.ts";
import { PayloadError } from "../../../model/problem.ts";
import type { Precision, Time } from "../../../model/row.ts";
import { dateTime, epochTime, epochUnit, parseDateText } from "../../../model/time.ts";
import type { TimeRule } from "../../routes/route.ts";
import { type Json, type Scalar, scalarText } from "./parse.ts";

/** A date that cannot be placed in time, as neither it nor the route names a zone. */
export const NO_ZONE = "no zone";

/** A time in IoTDB's form: any number, in the server's precision unless the route says otherwise, or a date. */
export function iotdbTime(json: Json, rule: TimeRule, precision: Precision, receivedAt: number): Time {
  const written = typeof json === "number" ? json : (scalarText(json) ?? "a list or object");
  const time =
    epochTime(written, rule.unit ?? precision, precision) ?? readDate(String(written), rule, precision, receivedAt);
  if (time !== undefined && time !== NO_ZONE) return time;
  const fault =
    time === NO_ZONE ? "names no zone; give the route a time_zone" : "is neither a number nor an ISO 8601 date";
  throw new PayloadError(`the timestamp ${quoted(String(written))} ${fault}`, "time");
}

/** The time in a field of any other JSON, where a number's size tells its unit. Undefined if it holds no time. */
export function fieldTime(
  value: Scalar,
  rule: TimeRule,
  precision: Precision,
  receivedAt: number,
): Time | typeof NO_ZONE | undefined {
  const written = typeof value === "number" ? value : scalarText(value);
  if (written === undefined) return undefined;
  const count = Number(written);
  if (Number.isNaN(count)) return readDate(String(written), rule, precision, receivedAt);
  const unit = rule.unit ?? epochUnit(count);
  return unit && epochTime(written, unit, precision);
}

function readDate(
  text: string,
  rule: TimeRule,
  precision: Precision,
  receivedAt: number,
): Time | typeof NO_ZONE | undefined {
  const date = parseDateText(text);
  return date && (dateTime(date, precision, rule.zone, receivedAt) ?? NO_ZONE);
}
