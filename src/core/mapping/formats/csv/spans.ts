import type { SpanOptions } from "../contract.ts";
import { characterPerByte, type ScalarSpan, SKIPPED } from "../skeleton.ts";
import { scalarOfText } from "../text-records.ts";
import { WORD, WordReader } from "../word-reader.ts";

const WORDS = new RegExp(WORD, "g");
/** Words with one kind of separator between them. */
const PLAIN_LINE = new RegExp(`^${WORD.source}(?:([,;|\t])${WORD.source}(?:\\1${WORD.source})*)?$`);

/** Only for a payload whose one record is its last line, and has no quotes, padding or empty cells. */
export function csvSpans(payload: Uint8Array, { columns, decimalComma }: SpanOptions): ScalarSpan[] | undefined {
  const text = characterPerByte(payload);
  const line = text.split(/[\r\n]/).findLast((line) => line !== "") ?? "";
  const head = text.slice(0, text.lastIndexOf(line));
  const plain = PLAIN_LINE.exec(line);
  // Where commas may be decimal, a point may be for thousands.
  if (!plain || (decimalComma ?? (plain[1] !== "," && head.includes(",")))) return undefined;
  const cells = [...line.matchAll(WORDS)];
  if (columns && (columns.length !== cells.length || columns.some((name) => /^[\d-]/.test(name ?? ""))))
    return undefined;
  // A line that repeats the names is a header, and no record.
  const names = new Set(columns ?? head.match(WORDS));
  const reader = new WordReader((word) => (names.has(word) ? undefined : scalarOfText(word)), Number.isFinite);
  let count = 0;
  return cells.map((cell, column) => {
    const start = head.length + cell.index;
    return { start, end: start + cell[0].length, index: !columns || columns[column] ? count++ : SKIPPED, reader };
  });
}
