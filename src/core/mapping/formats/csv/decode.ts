/** The `csv` format: a record a line, named by a header line or by the route's `columns`. */
import { checkRowCount, quoted } from "../../../model/limits.ts";
import { withoutThousandsPoints } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import { flag, integer, kind } from "../../../util/option-kinds.ts";
import { payloadText } from "../../../util/text.ts";
import type { DocumentFormat } from "../contract.ts";
import type { DocumentObject } from "../document.ts";
import { badLine, refuseBinary, scalarOfText } from "../text-records.ts";
import { CsvScanner, findSeparator } from "./scanner.ts";
import { csvSpans } from "./spans.ts";

/** Undefined skips a column. */
type ColumnNames = readonly (string | undefined)[];

export interface CsvOptions {
  readonly separator?: string | undefined;
  /** The names of the cells, for a payload with no header. */
  readonly columns?: ColumnNames | undefined;
  /** Lines at the start that are neither header nor records. */
  readonly skipLines?: number | undefined;
  /** The route's `decimal_comma`. */
  readonly decimalComma?: boolean | undefined;
}

/** A line that became a record. */
interface CsvLine {
  readonly cells: readonly string[];
  readonly number: number;
  /** Its place among the records. */
  readonly index: number;
}

/** A number, a date or a time of day. */
const NUMERIC = /^[+-]?\.?\d[\d\s.,:/+TZ-]*$/;
/** A Unix time or a date. */
const TIME = /^(?:\d{10}|\d+[-/.]\d+[-/.]\d)/;
/** Excel's way to name the separator, as the first line. */
const SEPARATOR_LINE = /^"?sep=(.)"?[\r\n]/;
/** How many lines at the start are checked for captions. */
const FIRST_LINES = 5;
const USE_COLUMNS = "if the payload has no header, give the route columns";
const SKIP_TITLE = "if the first line is a title, give the route skip_lines";

const SEPARATOR_NAMES = new Map(Object.entries({ tab: "\t", "\\t": "\t", space: " ", comma: ",", semicolon: ";" }));
const separator = kind('one character such as ";" or "|", or tab or space', (written) => {
  const character = SEPARATOR_NAMES.get(written.toLowerCase()) ?? written.replace(/^(["'])(.)\1$/, "$2");
  return /^[^\p{L}\d".\r\n-]$/u.test(character) && character.length === 1 ? character : undefined;
});

export const csv: DocumentFormat = {
  kind: "documents",
  name: "csv",
  options: ["separator", "skip_lines"],
  findSpans: csvSpans,
  decoder(route, columns) {
    const options: CsvOptions = {
      separator: route.get("separator", separator),
      columns,
      decimalComma: route.get("decimal_comma", flag),
      skipLines: route.get("skip_lines", integer(0, 1000)),
    };
    return (bytes) => decodeCsv(bytes, options);
  },
};

/** A line that cannot be read is given as its error. Throws PayloadError if the header cannot be. */
export function decodeCsv(payload: Uint8Array, options: CsvOptions = {}): (DocumentObject | PayloadError)[] {
  const text = payloadText(payload);
  const lines = scannerOf(text, options);
  const hasDecimalCommas = options.decimalComma ?? (lines.separator !== "," && /\d,\d/.test(text));
  const names = options.columns ?? readHeader(lines);
  const records: (DocumentObject | PayloadError)[] = [];
  const firstLines: CsvLine[] = [];
  let lastLine: CsvLine | undefined;
  let badLines = 0;
  for (let cells = lines.next(); cells !== undefined; cells = lines.next()) {
    if (typeof cells === "string") {
      records.push(badLine(lines.lineNumber, cells, ++badLines));
      continue;
    }
    if (isHeader(cells, names)) continue;
    const record = recordOf(cells, names, options, hasDecimalCommas);
    if (typeof record !== "string") {
      lastLine = { cells, number: lines.lineNumber, index: records.length };
      if (firstLines.length < FIRST_LINES) firstLines.push(lastLine);
    }
    checkRowCount(records.push(typeof record === "string" ? badLine(lines.lineNumber, record, ++badLines) : record));
  }
  if (records.length === 0 && !options.columns && names.length > 0) {
    throw new PayloadError(`the CSV has only one line, which is read as its header; ${USE_COLUMNS}`);
  }
  if (lastLine && firstLines.length > 1) rejectCaptions(records, firstLines, lastLine);
  return records;
}

function scannerOf(text: string, { separator, columns, skipLines = 0 }: CsvOptions): CsvScanner {
  refuseBinary(text);
  if (/^\s*(?:\[\s*)?\{\s*"/.test(text)) throw new PayloadError("the payload looks like JSON, not CSV");
  const declared = SEPARATOR_LINE.exec(text)?.[1];
  const skipped = Math.max(skipLines, declared === undefined ? 0 : 1);
  return new CsvScanner(text, separator ?? declared ?? findSeparator(text, skipped, columns?.length), skipped);
}

function readHeader(lines: CsvScanner): string[] {
  const names = lines.next() ?? [];
  if (typeof names === "string") throw new PayloadError(`the CSV's header ${names}`);
  const seen = new Set<string>();
  for (const name of names) {
    if (NUMERIC.test(name)) {
      throw new PayloadError(`the CSV's first line has ${quoted(name)} where a name should be; ${USE_COLUMNS}`);
    }
    if (seen.has(name)) {
      const remedy = "name the cells with the route's columns, and give it skip_lines=1";
      throw new PayloadError(`the CSV's header has ${quoted(name)} twice; ${remedy}`, "name");
    }
    if (name !== "") seen.add(name);
  }
  return names;
}

/** Loggers repeat the header when they restart. */
function isHeader(cells: readonly string[], names: ColumnNames): boolean {
  if (cells.length !== names.length) return false;
  return names.every((name, index) => name === cells[index] || name === undefined);
}

/** The record, or what is wrong with the line. */
function recordOf(
  cells: readonly string[],
  names: ColumnNames,
  options: CsvOptions,
  hasDecimalCommas: boolean,
): DocumentObject | string {
  if (cells.length !== names.length) {
    const fault = `has ${cells.length} ${cells.length === 1 ? "cell" : "cells"}`;
    if (options.columns) return `${fault}, but the route's columns has ${names.length}`;
    return `${fault}, but the header has ${names.length}${cells.length > names.length ? `; ${SKIP_TITLE}` : ""}`;
  }
  const record: DocumentObject = new Map();
  for (let index = 0; index < names.length; index++) {
    const name = names[index];
    const cell = cells[index] as string;
    if (name === "" && cell !== "") return `has a value in column ${index + 1}, which has no name; ${SKIP_TITLE}`;
    if (!name) continue;
    const text = hasDecimalCommas ? withoutThousandsPoints(cell) : cell;
    if (text !== cell && !options.decimalComma) {
      const remedy = "give the route decimal_comma=true if the point is for thousands, or else false";
      return `has ${quoted(cell)} among numbers with a decimal comma; ${remedy}`;
    }
    record.set(name, scalarOfText(text));
  }
  return record;
}

/** Text above the first numbers, such as units, would start TEXT series. A last line of totals would be a false reading. */
function rejectCaptions(records: (DocumentObject | PayloadError)[], lines: readonly CsvLine[], last: CsvLine): void {
  const firstData = lines.find(({ cells }) => cells.some((cell) => NUMERIC.test(cell)));
  if (!firstData) return;
  const [label = ""] = last.cells;
  if (last.index > firstData.index && TIME.test(firstData.cells[0] ?? "") && /^\p{L}\D*$/u.test(label)) {
    records[last.index] = new PayloadError(`line ${last.number} starts with ${quoted(label)}, so it looks like totals`);
  }
  for (const { cells, number, index } of lines.slice(0, lines.indexOf(firstData))) {
    const caption = cells.find((cell, column) => isCaption(cell) && NUMERIC.test(firstData.cells[column] ?? ""));
    if (caption === undefined) continue;
    const remedy = "if it is a header or units, give the route columns and skip_lines";
    records[index] = new PayloadError(`line ${number} has ${quoted(caption)} above a column of numbers; ${remedy}`);
  }
}

/** Words that stand for a missing number are not captions. */
function isCaption(cell: string): boolean {
  return typeof scalarOfText(cell) === "string" && !/^(?:n\/a|unknown|unavailable|none|--+)$/i.test(cell);
}
