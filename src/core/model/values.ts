/** Which type a value starts a series with, and how it goes into the type that a series has. */

import { parseDecimal } from "./decimal.ts";
import { excerpt, quoted } from "./limits.ts";
import type { NoticeDetails } from "./notice.ts";
import { compactInteger, fitsInt64, hasDecimalComma, javaDouble, wholePart } from "./numbers.ts";
import { AmbiguousText, type DataType, type Precision, type Value } from "./row.ts";
import { dateTime, parseDateText } from "./time.ts";
import { Zone } from "./zones.ts";

type IntegerType = "DOUBLE" | "FLOAT" | "INT32" | "INT64" | "TEXT";
type FloatingType = "DOUBLE" | "FLOAT" | "TEXT";

/** IoTDB's settings that choose the type of a new series. */
export interface Inference {
  readonly boolean_string_infer_type: "BOOLEAN" | "TEXT";
  readonly integer_string_infer_type: IntegerType;
  readonly long_string_infer_type: IntegerType | undefined;
  readonly floating_string_infer_type: FloatingType;
  readonly nan_string_infer_type: FloatingType;
}

/**
 * A value that is ready to send to IoTDB. BOOLEAN: a boolean. INT32, FLOAT, DOUBLE: a number. DATE: the number yyyymmdd.
 * INT64, TIMESTAMP: a number, or a bigint where that would not be exact. TEXT, STRING: a string. BLOB: bytes.
 */
export type Cell = boolean | number | bigint | string | Uint8Array;

/** A value that its series cannot hold. */
export class TypeMismatch {
  /** Completes "root.farm.p1.rpm …", as in "is INT32 and cannot hold 1.5", and goes on with the remedy. */
  readonly reason: string;

  constructor(value: Exclude<Value, null>, type: DataType) {
    this.reason = `is ${type} and cannot hold ${shown(value)}${remedyFor(value)}, then replay`;
  }
}

function remedyFor(value: Exclude<Value, null>): string {
  const isText = typeof value === "string" && javaDouble(value) === undefined;
  if (isText && hasDecimalComma(value)) return ", which has a decimal comma; give its route decimal_comma=true";
  if (isText || typeof value === "boolean") return "; give its route a no_reading or a map for this value";
  return "; give its route a rename, so that it starts a new series, and a type that fits";
}

function shown(value: Exclude<Value, null>): string {
  if (value instanceof Uint8Array) return `${value.length} bytes of binary data`;
  return typeof value === "string" && javaDouble(value) === undefined ? quoted(value) : excerpt(String(value));
}

export function isNoReading(value: Value, verbatim: boolean): boolean {
  return value === null || (!verbatim && (value === "null" || value === "NULL"));
}

export function isPlaceholder(value: Value): boolean {
  return value instanceof AmbiguousText && value.kind === "placeholder";
}

/** A placeholder such as "n/a" is a reading only in a series of text. */
export function isMissingIn(type: DataType, value: Value): boolean {
  return isPlaceholder(value) && type !== "TEXT" && type !== "STRING";
}

/** One spelling for values that mean the same, such as `-999`, `-999.0` and `"-999"`, or `true` and `"TRUE"`. */
export function comparable(value: Value): string {
  if (typeof value !== "string") return value instanceof Uint8Array ? value.toHex() : String(value);
  const text = value.trim();
  if (/^(true|false)$/i.test(text)) return text.toLowerCase();
  // With more digits, two different numbers may be the same double.
  return text.length <= 15 && parseDecimal(text) ? String(Number(text)) : text;
}

/** The type of a new series, as IoTDB's built-in service infers it. Undefined for no reading. */
export function inferType(value: Value, verbatim: boolean, inference: Inference): DataType | undefined {
  if (isNoReading(value, verbatim)) return undefined;
  if (value instanceof Uint8Array) return "BLOB";
  if (value instanceof AmbiguousText) return value.kind === "identifier" ? "TEXT" : undefined;
  if (verbatim && typeof value === "string") return "TEXT";
  const text = String(value);
  if (/^(true|false)$/i.test(text)) return inference.boolean_string_infer_type;
  if (text === "NaN") return inference.nan_string_infer_type;
  if (/[fd]$/i.test(text) || javaDouble(text) === undefined) return /^X'.*'$/s.test(text) ? "BLOB" : "TEXT";
  const integer = /^[+-]?\d+$/.test(text.trim()) ? wholePart(text.trim())?.whole : undefined;
  if (integer === undefined || !fitsInt64(integer)) return inference.floating_string_infer_type;
  const isLong = Math.abs(Number(integer)) > 2 ** 24;
  const type = (isLong ? inference.long_string_infer_type : undefined) ?? inference.integer_string_infer_type;
  return type !== "TEXT" && BigInt(Number(integer)) !== integer ? "INT64" : type;
}

/** The value as a series of this type takes it. Null for no reading. */
export function convertValue(
  value: Value,
  type: DataType,
  verbatim: boolean,
  precision: Precision,
): Cell | null | TypeMismatch {
  if (typeof value === "number" && type === "DOUBLE" && Math.abs(value) !== Number.POSITIVE_INFINITY) return value;
  if (value === null || isNoReading(value, verbatim)) return null;
  if (value instanceof AmbiguousText) {
    return isMissingIn(type, value) ? null : convertValue(value.text, type, verbatim, precision);
  }
  const cell = value instanceof Uint8Array ? fromBytes(value, type) : fromScalar(value, type, verbatim, precision);
  return cell ?? new TypeMismatch(value, type);
}

/** Whether the cell is so large that its type cannot hold every integer near it. */
export function mayBeRounded(cell: Cell | null, type: DataType): boolean {
  if (typeof cell !== "number" || !(Math.abs(cell) >= 2 ** 24)) return false;
  return type === "FLOAT" || (type === "DOUBLE" && Math.abs(cell) >= 2 ** 53);
}

/** A notice, if the value is an integer that a series of this type cannot hold exactly. */
export function roundingNotice(series: string, value: Value, type: DataType): NoticeDetails | undefined {
  const text = String(value).trim();
  // A number that was read as a double has lost nothing more in a DOUBLE series.
  const mayRound = type === "FLOAT" || (type === "DOUBLE" && typeof value !== "number");
  if (!mayRound || value instanceof Uint8Array || !/^[+-]?\d{8,38}$/.test(text)) return undefined;
  const stored = BigInt(type === "FLOAT" ? Math.fround(Number(text)) : Number(text));
  if (stored === BigInt(text)) return undefined;
  const remedy = "give the route a rename for that field, and a type of INT64 or TEXT, so that it starts a new series";
  return { kind: "rounded", text: `${series} is ${type}, so ${text} is stored as ${stored}`, remedy };
}

type PlainValue = string | number | bigint | boolean;

function fromScalar(value: PlainValue, type: DataType, verbatim: boolean, precision: Precision): Cell | undefined {
  switch (type) {
    case "DOUBLE":
    case "FLOAT":
      return toFloating(value, type);
    case "INT32": {
      const integer = toInteger(value);
      return typeof integer === "number" && (integer | 0) === integer ? integer : undefined;
    }
    case "INT64":
      return toInteger(value);
    case "BOOLEAN":
      return toBoolean(value);
    case "TEXT":
    case "STRING":
      return verbatim ? String(value) : withoutOuterQuotes(String(value));
    case "BLOB":
      return verbatim ? new TextEncoder().encode(String(value)) : toBlob(withoutOuterQuotes(String(value)));
    case "TIMESTAMP":
      return toInteger(value) ?? toTimestamp(withoutOuterQuotes(String(value)), precision);
    case "DATE":
      return toDate(withoutOuterQuotes(String(value)).trim());
  }
}

function fromBytes(bytes: Uint8Array, type: DataType): Cell | undefined {
  if (type === "BLOB") return bytes;
  if (type !== "TEXT" && type !== "STRING") return undefined;
  const text = new TextDecoder().decode(bytes);
  return text.includes("\ufffd") ? undefined : text;
}

/** Rounds to the nearest that the type has, as IoTDB does, but never to infinity. */
function toFloating(value: PlainValue, type: DataType): number | undefined {
  if (typeof value === "boolean") return undefined;
  const number = typeof value === "string" ? javaDouble(value) : Number(value);
  if (number === undefined) return undefined;
  return Math.abs(type === "FLOAT" ? Math.fround(number) : number) === Number.POSITIVE_INFINITY ? undefined : number;
}

function toInteger(value: PlainValue): number | bigint | undefined {
  if (typeof value === "number" && Number.isSafeInteger(value)) return value;
  const number = wholePart(String(value).trim());
  return number?.exact && fitsInt64(number.whole) ? compactInteger(number.whole) : undefined;
}

function toBoolean(value: PlainValue): boolean | undefined {
  if (typeof value === "boolean") return value;
  if (typeof value === "string" && /^(true|false)$/i.test(value)) return /^t/i.test(value);
  const integer = toInteger(value);
  return integer === 0 || integer === 1 ? integer === 1 : undefined;
}

function withoutOuterQuotes(text: string): string {
  const quote = text[0];
  return (quote === '"' || quote === "'") && text.length > 1 && text.endsWith(quote) ? text.slice(1, -1) : text;
}

/** Text for a shape that is not verbatim, spelt so that a TEXT or STRING column gets exactly it. */
export function literalText(text: string): string {
  return isNoReading(text, false) || withoutOuterQuotes(text) !== text ? `"${text}"` : text;
}

function toBlob(text: string): Uint8Array | undefined {
  const hex = /^X'([\da-f\s]*)'$/i.exec(text)?.[1]?.replace(/\s/g, "");
  return hex !== undefined && hex.length % 2 === 0 ? Uint8Array.fromHex(hex) : undefined;
}

let localZone: Zone | undefined;

/** Like IoTDB, reads a date without a zone in the machine's. */
function toTimestamp(text: string, precision: Precision): number | bigint | undefined {
  const date = parseDateText(text);
  if (!date) return undefined;
  if (date.offset === undefined) localZone ??= new Zone();
  const time = dateTime(date, precision, localZone);
  return typeof time === "bigint" && !fitsInt64(time) ? undefined : time;
}

/** A DATE cell is the number yyyymmdd. */
export function dateText(cell: Cell): string {
  return String(cell).replace(/(\d\d)(\d\d)$/, "-$1-$2");
}

function toDate(text: string): number | undefined {
  return /^[1-9]\d{3}-\d\d-\d\d$/.test(text) && parseDateText(text) ? Number(text.replaceAll("-", "")) : undefined;
}
