/** The `kv` format: pairs such as `t=21.5,rh=48` or `t: 21.5 rh: 48`. */
import { checkColumnCount, checkItemCount, checkRowCount, MAX_ITEMS, quoted } from "../../model/limits.ts";
import { withoutThousandsPoints } from "../../model/numbers.ts";
import { PayloadError } from "../../model/problem.ts";
import { flag } from "../../util/option-kinds.ts";
import { payloadText } from "../../util/text.ts";
import type { DocumentFormat } from "./contract.ts";
import type { DocumentObject } from "./document.ts";
import { badLine, refuseBinary, scalarOfText } from "./text-records.ts";

const BETWEEN_PAIRS = /[\s,;&]*/y;
const KEY = /[^,;&=:"{}]+[=:]/y;
const QUOTED_VALUE = /\s*(?:"((?:[^"\\]|\\.){0,65535})"|'([^']{0,65535})')(?=[\s,;&]|$)/y;
/**
 * A value ends at a separator, or at a space before the next key. A key before a colon must start with a letter, and
 * must not follow a colon, or else `at: 2025-10-09 08:53` and `mac: AA:BB` would be split.
 */
const VALUE_END = /[,;&]|\s(?=[^\s,;&=:"]{1,255} {0,8}=)|\s(?=\p{L}[^\s,;&=:"]{0,254} {0,8}:)(?<!:\s{1,9})|$/gu;
/** The rest of a number with a decimal comma. */
const DECIMALS = /,\d+(?![\d=:.])/y;
/** What a value holds if a pair was not understood. Base64 may end in `=`, and a date may have a time after it. */
const STRAY_PAIR = /=[^=]|^["']|^(?!\d+[-/.]\d+[-/.]\d+\s)\S+\s+[^\s:]+:/;

export const kv: DocumentFormat = {
  kind: "documents",
  name: "kv",
  decoder(route) {
    const decimalComma = route.get("decimal_comma", flag);
    return (payload) => decodeKv(payload, decimalComma);
  },
};

/** A record for each line, or its error. Lines that have only one pair each are read together. */
export function decodeKv(payload: Uint8Array, decimalComma = false): (DocumentObject | PayloadError)[] {
  const text = payloadText(payload);
  refuseBinary(text);
  const lines = text.split(/\r\n?|\n/, MAX_ITEMS + 1);
  const records: (DocumentObject | PayloadError)[] = [];
  let [items, badLines] = [lines.length, 0];
  for (const [index, line] of lines.entries()) {
    checkItemCount(items);
    const record = line.startsWith("# ") ? new Map() : readPairs(line.trim(), decimalComma);
    if (typeof record === "string") records.push(badLine(index + 1, record, ++badLines));
    else if (record.size > 0) {
      items += record.size - 1;
      checkRowCount(records.push(record));
    }
  }
  const isPairALine = records.length > 1 && records.every((record) => !(record instanceof Map) || record.size === 1);
  return isPairALine ? joinLines(records) : records;
}

/** A key that comes again starts the next record. */
function joinLines(lines: readonly (DocumentObject | PayloadError)[]): (DocumentObject | PayloadError)[] {
  const errors = lines.filter((line) => line instanceof PayloadError);
  // A lost line may have been the start of a record, or its time.
  if (errors[0]) throw errors[0];
  const records: DocumentObject[] = [];
  for (const [key, value] of lines.flatMap((line) => [...(line as DocumentObject)])) {
    const record = records.at(-1);
    if (record && !record.has(key)) checkColumnCount(record.set(key, value).size);
    else records.push(new Map([[key, value]]));
  }
  return records;
}

function endOf(pattern: RegExp, line: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(line) ? pattern.lastIndex : start;
}

/** The record, or what is wrong with the line. */
function readPairs(line: string, decimalComma: boolean): DocumentObject | string {
  const record: DocumentObject = new Map();
  const isQuery = line.includes("&") && line.includes("%");
  for (let at = endOf(BETWEEN_PAIRS, line, 0); at < line.length; at = endOf(BETWEEN_PAIRS, line, at)) {
    const valueStart = endOf(KEY, line, at);
    if (valueStart === at) return notAPair(line.slice(at));
    const key = line.slice(at, valueStart - 1).trimEnd();
    QUOTED_VALUE.lastIndex = valueStart;
    const inQuotes = QUOTED_VALUE.exec(line);
    const end = inQuotes ? QUOTED_VALUE.lastIndex : endOfValue(line, valueStart);
    const value = inQuotes ? (inQuotes[2] ?? withoutEscapes(inQuotes[1])) : line.slice(valueStart, end).trim();
    // Where spaces separate the pairs, the word before a key is not a part of it.
    const hasStrayWord = key.includes(" ") && /^\s+[^\s,;&]/.test(line.slice(end, end + 20));
    if (hasStrayWord || (!inQuotes && STRAY_PAIR.test(value))) return notAPair(line.slice(at, end));
    const name = isQuery ? withoutPercents(key) : key;
    if (record.has(name)) return `has the key ${quoted(name)} twice`;
    const text = isQuery ? withoutPercents(value) : value;
    checkColumnCount(record.set(name, scalarOfText(decimalComma ? withoutThousandsPoints(text) : text)).size);
    at = end;
  }
  return record;
}

function endOfValue(line: string, start: number): number {
  VALUE_END.lastIndex = start;
  const end = VALUE_END.exec(line)?.index ?? line.length;
  const afterDecimals = endOf(DECIMALS, line, end);
  if (afterDecimals === end || !/^\s*[+-]?[\d.]+$/.test(line.slice(start, end))) return end;
  // Where commas separate the pairs, `ch=1,2` may be a list.
  return line[afterDecimals] === "," || partsByCommas(line, start) ? end : afterDecimals;
}

/** Whether a comma is before the key of the value that starts at `start`. */
function partsByCommas(line: string, start: number): boolean {
  return /,\s*[^\s,;&=:]+\s*[=:]$/.test(line.slice(Math.max(0, start - 300), start));
}

function notAPair(text: string): string {
  return `has ${quoted(text)} where one pair such as t=21.5 should be; put quotes around text with a separator in it`;
}

function withoutEscapes(text = ""): string {
  return text.replace(/\\(["\\])/g, "$1");
}

/** Undoes the escapes of a URL's query. A `%` that starts no escape is kept, as in `rh=48%`. */
function withoutPercents(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
