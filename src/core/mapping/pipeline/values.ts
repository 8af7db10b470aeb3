/** The step that reads values: a route's options for them, and what text in a flat document may really mean. */
import { Scaling } from "../../model/decimal.ts";
import { quoted } from "../../model/limits.ts";
import {
  fitsInt64,
  hasDecimalComma,
  javaDouble,
  NOT_FINITE,
  numberValue,
  withoutThousandsPoints,
} from "../../model/numbers.ts";
import { PayloadError } from "../../model/problem.ts";
import { AmbiguousText, type DataType, type Value } from "../../model/row.ts";
import { comparable, isNoReading } from "../../model/values.ts";
import { type Scalar, Unquoted } from "../formats/document.ts";
import { findSetting } from "../routes/patterns.ts";
import type { ValueRules } from "../routes/route.ts";
import type { MappingJob } from "./job.ts";

/** What ESPHome, Arduino and Home Assistant publish, without quotes, in place of a value. */
export const NO_READING_WORD = /^(None|ovf|unknown|unavailable)$/;
/** Text that stands in for a missing number, but may also be a state. */
const PLACEHOLDER = /^\s*(?:(?:n\/a|unknown|unavailable|none|--+)\s*)?$/i;
/** `1,234` may mean 1234 or 1.234. */
export const AMBIGUOUS_COMMA = /^[+-]?[1-9]\d{0,2},\d{3}$/;
/** A number, then a unit that has no digits apart from one as in `m3/h`. The 2 in `1d2h` is a second number. */
const WITH_UNIT =
  /^([+-]?(?:\d[\d.,]*|\.\d+)(?:e[+-]?\d+)?)\s*([\p{L}\p{S}%‰'"/][^\d]*(?:(?<=[\p{L}^])(?<!\d\s*[dh])[23][^\d]*)?)$/iu;
const COMMON_UNIT =
  /^(?:[°º][CFK]?|[℃℉%‰CFK]|%\s?r[hH]|%\s?RH|[mkMGµu]?(?:V|A|W|Wh|VA|varh?|Ah|Hz|Pa|bar|g|l|L|m|s|J|N|Nm|Ω|B)|hPa|psi|cm|ppm|ppb|rpm|lx|lux|dBm?|min|h|mph|\S{1,4}\/\S{1,4}|m[23²³])$/;
/** As a spreadsheet writes numbers: `1,200.5`, `−3.75`, `3.75-`, `(3.75)`, wide digits, or an error such as `#DIV/0!`. */
const ODD_NUMBER =
  /^(?:[+-]?\d{1,3}(?:[,'’ \u00a0\u202f]\d{3})+\.\d+|[+-]?\d{1,3}(?:,\d{3}){2,}|[−–][\d.,]+|\d[\d.,]*-|\(\d+[.,]\d+\)|[－-]?[０-９][０-９.．]*|#(?:N\/A|[A-Z/0]+[!?]))$/;
/** An object with a key, or a list of numbers or objects. */
const JSON_TEXT = /^\s*(?:(?:\[\s*)?\{\s*"[^"]{1,200}"\s*:|\[\s*-?\d[\d\s.,-]*\]\s*$)/;
/** `20251009A` is a code, and not a number of amperes. */
const HEX_CODE = /^(?:\d{6,}|0\d+)[A-F]$/;
const PLAIN_WORD = /^[a-zA-Z][\w -]*$/;
const PLAIN_NUMBER = /^-?\d+(?:\.\d+)?$/;
/** Longer text is prose, and is not searched for numbers. */
const MAX_NUMBER_TEXT = 64;

/** What the route's options do to the values of one column. */
export interface ValueRule {
  readonly noReading: ReadonlySet<string> | undefined;
  readonly map: ReadonlyMap<string, Value> | undefined;
  readonly stripsUnit: boolean;
  readonly scaling: Scaling | undefined;
  /** The route scales this very field, and not a group of fields, so text in it is an error. */
  readonly mustBeNumber: boolean;
}

/** How one column's values are read. */
export interface ValueColumn {
  /** Its name as plain text, for reasons. */
  readonly label: string;
  /** The type of a new series. */
  readonly type: DataType | undefined;
  readonly rule: ValueRule | undefined;
}

const isText = (type: DataType | undefined): boolean => type === "TEXT" || type === "STRING";

/** The rule for a field that goes by these paths, and its type once the rule has changed its values. */
export function planValues(
  rules: ValueRules,
  paths: readonly string[],
  declared?: DataType,
): Omit<ValueColumn, "label"> {
  const { noReading } = rules;
  const map = findSetting(rules.maps, paths);
  const stripsUnit = findSetting(rules.stripUnit, paths) !== undefined;
  const [scale, offset] = [findSetting(rules.scales, paths), findSetting(rules.offsets, paths)];
  const scaling = scale || offset ? new Scaling(scale?.value, offset?.value) : undefined;
  if (!noReading && !map && !stripsUnit && !scaling) return { type: declared, rule: undefined };

  const mustBeNumber = Boolean(scale?.isOwn || offset?.isOwn);
  const mayChangeType = isText(declared) ? map || stripsUnit || mustBeNumber : map?.isOwn;
  let type = mayChangeType ? undefined : declared;
  const isInteger = type === "INT32" || type === "INT64";
  if (scaling?.keepsIntegers) type = isInteger ? "INT64" : type;
  else if (scaling && (isInteger || (mustBeNumber && type === undefined))) type = "DOUBLE";
  return { type, rule: { noReading, map: map?.value, stripsUnit, scaling, mustBeNumber } };
}

/** A scalar as a reading, with no rule applied. */
export function scalarValue(scalar: Scalar): Value {
  if (!(scalar instanceof Unquoted)) return scalar;
  return scalar.text.length <= 4 && NOT_FINITE.test(scalar.text) ? null : scalar.text;
}

/** Applies a column's rule. A value that the rule cannot take is reported, and gives no reading. */
export function applyRule(job: MappingJob, column: ValueColumn, sent: Value): Value {
  const { rule } = column;
  if (!rule || sent === null || sent instanceof Uint8Array) return sent;
  let value: Value = sent;
  if (rule.noReading || rule.map) {
    const key = comparable(sent);
    if (rule.noReading?.has(key)) return null;
    const mapped = rule.map?.get(key);
    if (mapped !== undefined) value = mapped;
  }
  if (rule.stripsUnit && typeof value === "string") {
    value = withoutUnit(job, column, value);
    if (value !== sent && value !== null && rule.noReading?.has(comparable(value))) return null;
  }
  if (!rule.scaling || typeof value === "boolean" || typeof value === "object") return value;
  const scaled = rule.scaling.apply(value);
  if (scaled !== undefined || !rule.mustBeNumber) return scaled ?? value;
  if (!PLACEHOLDER.test(String(value)) && !isNoReading(value, false)) {
    const remedy = "give the route a strip_unit, a map or a no_reading for it";
    const fault = `${quoted(column.label)} is ${quoted(String(value))}, which cannot be scaled`;
    job.report(new PayloadError(`${fault}; ${remedy}`, "type"));
  }
  return null;
}

function withoutUnit(job: MappingJob, column: ValueColumn, text: string): Value {
  if (text.length > MAX_NUMBER_TEXT) return text;
  const hasNoUnit = javaDouble(text) !== undefined && /\d\s*$/.test(text);
  const written = hasNoUnit ? text.trim() : WITH_UNIT.exec(text.trim())?.[1];
  if (written === undefined) return text;
  const number = hasNoUnit ? written : plainNumberText(job, column, written);
  if (typeof number !== "string") return number;
  if (javaDouble(number) === undefined) return text;
  return /^[+-]?\d{16,}$/.test(number) ? BigInt(number) : Number(number);
}

/** Rewrites `21,5`, and `1.200` if the route says that commas are decimal. Null if the text has two meanings. */
function plainNumberText(job: MappingJob, { label }: ValueColumn, text: string): string | null {
  const { decimalComma } = job.route.values;
  if (decimalComma === false) return text;
  if (!hasDecimalComma(text)) return decimalComma ? withoutThousandsPoints(text) : text;
  if (decimalComma || !AMBIGUOUS_COMMA.test(text.trim())) return text.trim().replaceAll(".", "").replace(",", ".");
  const remedy = "give the route decimal_comma=true to read a number, or false to keep the text";
  job.report(
    new PayloadError(`${quoted(label)} is ${quoted(text)}, with a decimal comma or a thousands one; ${remedy}`),
  );
  return null;
}

export function isBlank(scalar: Scalar): boolean {
  return scalar instanceof Unquoted
    ? scalarValue(scalar) === null || NO_READING_WORD.test(scalar.text)
    : scalar === null;
}

/** Whether `readFlatValue` would take the scalar as it is, without a rule: a number, a boolean, null, or a plain word. */
export function isPlainValue(scalar: Scalar): boolean {
  if (typeof scalar === "string") return PLAIN_WORD.test(scalar) && !PLACEHOLDER.test(scalar);
  return scalar instanceof Unquoted ? PLAIN_NUMBER.test(scalar.text) : true;
}

/** Reads a value of a flat document. `isBare` says that it is the whole payload. */
export function readFlatValue(job: MappingJob, column: ValueColumn, scalar: Scalar, isBare: boolean): Value {
  if (typeof scalar !== "string" && !(scalar instanceof Unquoted)) return applyRule(job, column, scalar);
  const sent = typeof scalar === "string" ? scalar : scalar.text;
  if (!column.rule && isPlainValue(scalar) && (!isBare || scalar instanceof Unquoted)) return sent;
  if (isBlank(scalar) && !column.rule?.map?.has(comparable(sent))) return null;
  if (isText(column.type)) return applyRule(job, column, sent);
  // In a number without quotes, the format decides what a point means.
  const isNumberToken = scalar instanceof Unquoted && !sent.includes(",");
  const value = applyRule(job, column, isNumberToken ? sent : plainNumberText(job, column, sent));
  if (value !== sent) return value;
  const first = sent.charCodeAt(0);
  const startsAsNumber = (first >= 48 && first <= 57) || first === 43 || first === 45 || first === 46 || first === 32;
  if (sent.length <= MAX_NUMBER_TEXT) {
    if (startsAsNumber && javaDouble(sent) !== undefined && !/[fd]$/i.test(sent)) {
      return typeof scalar === "string" && isIdentifier(sent.trim()) ? new AmbiguousText(sent, "identifier") : sent;
    }
    if (PLACEHOLDER.test(sent)) return new AmbiguousText(sent, "placeholder");
    if (startsAsNumber) noticeUnit(job, column, sent);
    noticeOddNumber(job, column, sent);
  }
  if (isBare) noticeOtherFormat(job, sent);
  else if (JSON_TEXT.test(sent)) noticeJson(job, column);
  return sent;
}

/** Whether text would lose something as a number: its leading zeros, a phone number's plus, its letters or its digits. */
function isIdentifier(text: string): boolean {
  if (/^(?:0\d+|\+\d{8,}|\d+e\d+|0x.*)$/i.test(text)) return true;
  return /^[+-]?\d{19,}$/.test(text) && !fitsInt64(BigInt(text));
}

/** The unit in text such as `20.5 ℃`, if it is a common one. */
export function unitOf(text: string): string | undefined {
  const unit = text.length <= MAX_NUMBER_TEXT ? WITH_UNIT.exec(text.trim())?.[2] : undefined;
  return unit !== undefined && COMMON_UNIT.test(unit) && !HEX_CODE.test(text) ? unit : undefined;
}

function noticeUnit(job: MappingJob, { label }: ValueColumn, text: string): void {
  if (unitOf(text) === undefined) return;
  const remedy = `give the route strip_unit=${label} to store the number, or type.${label}=TEXT to keep the text`;
  job.notice("number_with_unit", `${quoted(label)} is ${quoted(text)}, which is stored as text`, remedy);
}

function noticeOddNumber(job: MappingJob, { label }: ValueColumn, text: string): void {
  if (!ODD_NUMBER.test(text)) return;
  const fault = `${quoted(label)} is ${quoted(text)}, which is not read as a number, so a new series is TEXT`;
  const remedy = `have the device send plain numbers, or give the route a no_reading for it, or type.${label}=TEXT`;
  job.notice("number_as_text", fault, remedy);
}

function noticeJson(job: MappingJob, { label }: ValueColumn): void {
  const remedy = `give the route a decode_field to read it, or type.${label}=TEXT to keep the text`;
  job.notice("looks_like_json", `${quoted(label)} is stored as one text, but looks like JSON`, remedy);
}

function noticeOtherFormat(job: MappingJob, text: string): void {
  const lines = text.slice(0, 1000).split(/\r\n?|\n/, 10);
  const [first = ""] = lines;
  const stored = `the payload ${quoted(text)} is stored as one text`;
  const hasNumbers = (line: string): boolean => {
    const cells = line.split(/[,;\t]/);
    return (
      cells.length > 1 &&
      cells.some((cell) => typeof numberValue(cell.trim()) === "number" || /^\s*-?\d+\.\d+\s*$/.test(cell))
    );
  };
  if (/^[^\s,=]+(?:,\S+)? +[^\s,=]+=\S/.test(first)) {
    job.notice("looks_like_line", `${stored}, but looks like line protocol`, "give its route formatter=line");
  } else if (/^[a-z_][\w.-]*\s*(?:=\s*\S|:\s*[+-]?\d)/i.test(first)) {
    job.notice("looks_like_kv", `${stored}, but looks like keys and values`, "give its route formatter=kv");
  } else if (lines.some(hasNumbers)) {
    const remedy = "give its route formatter=csv, and columns if it has no header line";
    job.notice("looks_like_csv", `${stored}, but looks like CSV`, remedy);
  } else if (seemsToHoldReadings(text.slice(0, 1000))) {
    const remedy = 'see whether "suggest" finds its format, write a plug-in, or give its route type.value=TEXT';
    job.notice("unknown_format", `${stored}, but seems to hold several readings`, remedy);
  }
}

/** XML with a number, several lines with values, or numbers between spaces or bars. A log line is none of these. */
function seemsToHoldReadings(text: string): boolean {
  if (/^\s*<[?\w]/.test(text)) return /[>"']\s*-?\d[\d.]*\s*[<"']/.test(text);
  if (/[\r\n]/.test(text.trim())) return /(?<![\d.:])\d+\.\d+(?![\d.])|[:=] *-?\d+$/m.test(text);
  const cells = text.trim().split(text.includes("|") ? /\s*\|\s*/ : /\s+/);
  const numbers = cells.filter((cell) => PLAIN_NUMBER.test(cell)).length;
  return numbers > 1 && numbers * 2 >= cells.length;
}
