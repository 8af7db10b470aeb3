import { compactInteger, fitsInt64, wholePart } from "./numbers.ts";
import { PayloadError } from "./problem.ts";
import type { Precision, Time } from "./row.ts";
import { offsetMillis, type Zone } from "./zones.ts";

export const TIME_UNITS = ["s", "ms", "us", "ns"] as const;
export type TimeUnit = (typeof TIME_UNITS)[number];

/** Decimal places after the second. */
const PLACES = { s: 0, ms: 3, us: 6, ns: 9 };
/** IoTDB refuses a later time, taking it for one of a finer precision. */
const LATEST = { ms: 1e13, us: 1e16, ns: Number.POSITIVE_INFINITY };
/** The years 2001 to 2100 in seconds: narrow enough for a number's size to tell its unit. */
const EPOCH_FROM = 978_307_200;
const EPOCH_UNTIL = 4_133_980_800;

const DATE_TEXT =
  /^(\d{4})([-/.])(\d\d?)\2(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(Z|UTC|GMT|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?$/i;
/** ISO 8601's basic format, as in 20251009T085320Z. */
const BASIC_DATE = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)/;
/** The zone's name, which Java and Go write after the offset. */
const ZONE_NAME = /(?<=Z|[+-]\d\d:?\d\d)(?:\[[\w/+-]+\]| [A-Z]{3,5})$/;

/** Whole milliseconds since the epoch, in the server's precision. */
export function fromMillis(millis: number, precision: Precision): Time {
  if (precision === "ms") return millis;
  const factor = precision === "us" ? 1e3 : 1e6;
  return Number.isSafeInteger(millis * factor) ? millis * factor : BigInt(millis) * BigInt(factor);
}

/** A count of `unit`s since the epoch, in the server's precision; what is finer is cut off. Undefined if no number. */
export function epochTime(count: number | bigint | string, unit: TimeUnit, precision: Precision): Time | undefined {
  if (unit === precision && typeof count === "number" && Number.isSafeInteger(count)) return count;
  const shift = PLACES[precision] - PLACES[unit];
  if (typeof count === "number" && shift > 0 && Number.isInteger(count)) {
    const time = count * 10 ** shift;
    if (Number.isSafeInteger(time)) return time;
  }
  const scaled = wholePart(String(count).trim(), shift);
  return scaled && compactInteger(scaled.whole);
}

/** The unit in which a number is an epoch between 2001 and 2100, if there is one. */
export function epochUnit(count: number): TimeUnit | undefined {
  for (let index = 0, seconds = count; seconds >= EPOCH_FROM && index < TIME_UNITS.length; index++, seconds /= 1000) {
    if (seconds < EPOCH_UNTIL) return TIME_UNITS[index];
  }
  return undefined;
}

export function isStorableTime(time: Time, precision: Precision): boolean {
  return time <= LATEST[precision] && (typeof time === "number" || fitsInt64(time));
}

/** Why a time is not storable. */
export function timeRangeError(time: Time, precision: Precision): PayloadError {
  const unit = epochUnit(Number(time));
  const hint = unit ? `; it looks like ${unit}: send ${precision}, or give the route time_unit=${unit}` : "";
  return new PayloadError(`the time ${time} is out of range for the server's precision, ${precision}${hint}`, "time");
}

/** A date, and perhaps a time of day, as it was written. */
export interface DateText {
  /** Whole seconds, as milliseconds since the epoch if the text were in UTC. */
  readonly wall: number;
  /** The digits after the second's point. */
  readonly fraction: string;
  /** In milliseconds. Undefined if the text names no zone. */
  readonly offset: number | undefined;
}

/** Reads ISO 8601 and its common variants: a space for the `T`, slashes or dots in the date, no seconds. */
export function parseDateText(text: string): DateText | undefined {
  const trimmed = text.trim();
  const match =
    DATE_TEXT.exec(trimmed) ?? DATE_TEXT.exec(trimmed.replace(BASIC_DATE, "$1-$2-$3T$4:$5:$6").replace(ZONE_NAME, ""));
  if (!match) return undefined;
  const [, year, , month, day, hour = 0, minute = 0, second = 0, fraction = "", zone] = match;
  const wall = wallTime(Number(year), Number(month), Number(day), Number(hour), Number(minute), Number(second));
  if (wall === undefined) return undefined;
  return { wall, fraction, offset: zone === undefined ? undefined : offsetMillis(zone) };
}

/** Milliseconds since the epoch, if these were in UTC. Undefined if there is no such day or time of day. */
export function wallTime(
  year: number,
  month: number,
  day: number,
  hour: number,
  minute: number,
  second: number,
): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  const exists = date.getUTCMonth() === month - 1 && hour <= 23 && minute <= 59 && second <= 60;
  return exists ? date.getTime() + 1000 * (hour * 3600 + minute * 60 + second) : undefined;
}

/** The time of a date, if it or `zone` says where it is. `now` decides about an hour that the zone's clocks show twice. */
export function dateTime(date: DateText, precision: Precision, zone?: Zone, now?: number): Time | undefined {
  const millis = date.offset === undefined ? zone?.instant(date.wall, now) : date.wall - date.offset;
  if (millis === undefined) return undefined;
  const places = PLACES[precision];
  return addTime(fromMillis(millis, precision), Number(date.fraction.slice(0, places).padEnd(places, "0")));
}

/** Moves a time by a whole number of its units. */
export function addTime(time: Time, units: Time): Time {
  if (typeof time === "number" && typeof units === "number" && Number.isSafeInteger(time + units)) return time + units;
  return compactInteger(BigInt(time) + BigInt(units));
}

/** ISO 8601 in UTC, with every digit of the precision. */
export function timeText(time: Time, precision: Precision): string {
  const perSecond = 10n ** BigInt(PLACES[precision]);
  const fraction = ((BigInt(time) % perSecond) + perSecond) % perSecond;
  const date = new Date(Number((BigInt(time) - fraction) / perSecond) * 1000);
  if (Number.isNaN(date.getTime())) return String(time);
  return `${date.toISOString().slice(0, -4)}${String(fraction).padStart(PLACES[precision], "0")}Z`;
}
