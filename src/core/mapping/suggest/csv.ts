/** Recognises CSV, and finds its separator, its header and the lines above its records. */
import { quoted } from "../../model/limits.ts";
import { CsvScanner } from "../formats/csv/scanner.ts";
import { TIME_KEY } from "../pipeline/fields.ts";
import { columnsOption, inventColumns } from "./columns.ts";
import type { Question } from "./draft.ts";

/** By the name that the option `separator` needs. The format finds the first three by itself. */
const SEPARATORS = [["\t"], [";"], [","], ["|", "|"], [" ", "space"]] as const;
const MAX_LINES = 200;
/** A number, a date or a time of day. */
const NUMERIC = /^[+-]?\.?\d[\d\s.,:/+TZe-]*$/;

export interface FoundCsv {
  readonly options: Readonly<Record<string, string>>;
  readonly question?: Question;
  readonly doubt?: string;
}

interface ScannedLine {
  readonly cells: readonly string[];
  readonly number: number;
}

export function findCsv(text: string): FoundCsv | undefined {
  if (/^[+-]?\d+,\d+$/.test(text)) {
    const question = `Is ${quoted(text)} one number with a decimal comma, or two numbers?`;
    return { options: {}, question: { text: question, answers: ["formatter=auto", "columns=value1,value2"] } };
  }
  for (const [separator, name] of SEPARATORS) {
    const lines = scan(text, separator);
    const width = commonWidth(lines);
    const table = lines.filter(({ cells }) => cells.length === width);
    const start = table.findIndex(({ cells }) => cells.some((cell) => NUMERIC.test(cell)));
    const rows = table.slice(Math.max(start, Number(start < 0))).map(({ cells }) => cells);
    // Sentences have spaces and commas too.
    const isProse = rows.some((cells) =>
      cells.some((cell) => !NUMERIC.test(cell) && (name === "space" || /(?: \S+){4}/.test(cell))),
    );
    const isTable =
      width > 1 && rows.length > 0 && table.length * 2 > lines.length - 4 && (start >= 0 || name === undefined);
    if (!isTable || (isProse && (name === "space" || start <= 0))) continue;
    const options = { formatter: "csv", ...(name && { separator: name }) };
    const above = table.slice(0, Math.max(start, Number(start < 0)));
    const skipped = (line: ScannedLine | undefined): Record<string, string> =>
      line && line !== lines[0] ? { skip_lines: String(line.number - 1) } : {};
    const filled = above.filter(({ cells }) => cells.filter(Boolean).length > width / 2);
    // A title may have as many cells as the header, but it names no time.
    const header = filled.find(({ cells }) => cells.some((cell) => TIME_KEY.test(cell))) ?? filled[0];
    if (header && header === above.at(-1) && hasDistinctNames(header.cells)) {
      return { options: { ...options, ...skipped(header) } };
    }
    // One line of numbers below other text is no proof of a table.
    if (!header && rows.length === 1 && table[above.length] !== lines[0]) continue;
    const names = header ? distinctNames(header.cells) : inventColumns(rows);
    if (!header && rows.every(isNamesAndValues)) {
      const text = "Names and values seem to alternate. CSV reads them by position, so is their order always the same?";
      const fixed = rows[0]?.map((_, index, cells) => (index % 2 === 0 ? "-" : (cells[index - 1] as string))) ?? [];
      return { options, question: { text, answers: [`columns=${columnsOption(fixed)}`] } };
    }
    const doubt = header
      ? "The columns are named after the header of this sample. Their order must never change."
      : "The payload does not name its columns. Give them names of your own.";
    return { options: { ...options, columns: columnsOption(names), ...skipped(table[above.length]) }, doubt };
  }
  return undefined;
}

/** As in `t|21.5|h|48`. */
function isNamesAndValues(cells: readonly string[]): boolean {
  const isInPlace = (cell: string, index: number): boolean =>
    (index % 2 === 0 ? /^\p{L}[\p{L}\d_]*$/u : NUMERIC).test(cell);
  return cells.length >= 4 && cells.length % 2 === 0 && cells.every(isInPlace);
}

function scan(text: string, separator: string): ScannedLine[] {
  const scanner = new CsvScanner(text, separator, /^"?sep=/.test(text) ? 1 : 0);
  const lines: ScannedLine[] = [];
  while (lines.length < MAX_LINES) {
    const cells = scanner.next();
    if (cells === undefined) break;
    lines.push({ cells: typeof cells === "string" ? [] : cells, number: scanner.lineNumber });
  }
  return lines;
}

/** Of two widths that are as common, the later one, since titles come first. */
function commonWidth(lines: readonly ScannedLine[]): number {
  const groups = [...Map.groupBy(lines.toReversed(), ({ cells }) => cells.length)];
  return groups.sort(([, a], [, b]) => b.length - a.length)[0]?.[0] ?? 0;
}

function hasDistinctNames(cells: readonly string[]): boolean {
  // A separator at the end of each line leaves an empty name there, which is harmless.
  return new Set(cells).size === cells.length && !cells.slice(0, -1).includes("");
}

function distinctNames(cells: readonly string[]): string[] {
  return cells.map((cell, index) => {
    const name = cell.replace(/["\r\n]/g, "").replace(/^-?$/, "column");
    return cells.indexOf(cell) === index && name === cell ? name : `${name}_${index + 1}`;
  });
}
