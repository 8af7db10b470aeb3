/** Splits CSV into lines and cells (RFC 4180). A broken quote costs its own line, and never the lines after it. */
import { checkColumnCount, checkItemCount } from "../../../model/limits.ts";

const [TAB, LF, CR, SPACE, QUOTE, HASH] = [9, 10, 13, 32, 34, 35];
/** A comma comes last, since with the others it may be a decimal comma. */
const SEPARATORS = ["\t", ";", ","];
/** How many lines may show which separator gives the route's number of columns. */
const SAMPLE_LINES = 5;

export class CsvScanner {
  /** Where the line that `next` last gave starts, counted from 1. */
  lineNumber = 0;
  readonly separator: string;
  readonly #text: string;
  readonly #separatorCode: number;
  #at = 0;
  #cellCount = 0;
  #linesEnded = 0;

  constructor(text: string, separator: string, skipLines: number) {
    this.#text = text;
    this.separator = separator;
    this.#separatorCode = separator.charCodeAt(0);
    while (this.#linesEnded < skipLines && this.#at < text.length) this.#skipLine();
  }

  /** The cells of the next line that is not empty or a comment, or what is wrong with it. Undefined at the end. */
  next(): string[] | string | undefined {
    const text = this.#text;
    while (this.#at < text.length) {
      this.lineNumber = this.#linesEnded + 1;
      const isComment = text.charCodeAt(this.#at) === HASH && text.charCodeAt(this.#at + 1) === SPACE;
      const cells = isComment ? [] : this.#cells();
      this.#skipLine();
      if (cells === undefined) return "has a quote that is not closed where its cell ends";
      this.#cellCount += Math.max(1, cells.length);
      checkItemCount(this.#cellCount);
      if (cells.some((cell) => cell !== "")) return cells;
    }
    return undefined;
  }

  #cells(): string[] | undefined {
    const cells: string[] = [];
    for (;;) {
      this.#skipBlanks();
      if (this.#separatorCode === SPACE) {
        // Spaces line up the columns, so several are one separator, and no cell is empty.
        while (this.#text.charCodeAt(this.#at) === SPACE) this.#at++;
        if (this.#isAtCellEnd()) return cells;
      }
      const cell = this.#text.charCodeAt(this.#at) === QUOTE ? this.#quotedCell() : this.#plainCell();
      if (cell === undefined) return undefined;
      checkColumnCount(cells.push(cell));
      if (this.#text.charCodeAt(this.#at) !== this.#separatorCode) return cells;
      this.#at++;
    }
  }

  #plainCell(): string {
    const text = this.#text;
    const start = this.#at;
    let end = start;
    while (end < text.length && !this.#endsCell(text.charCodeAt(end))) end++;
    this.#at = end;
    return text.slice(start, end).trim();
  }

  /** Undefined, without a step, unless the quote closes where a cell ends. */
  #quotedCell(): string | undefined {
    const text = this.#text;
    const start = this.#at;
    let end = text.indexOf('"', start + 1);
    while (end >= 0 && text.charCodeAt(end + 1) === QUOTE) end = text.indexOf('"', end + 2);
    if (end < 0) return undefined;
    this.#at = end + 1;
    this.#skipBlanks();
    if (!this.#isAtCellEnd()) {
      this.#at = start;
      return undefined;
    }
    const inner = text.slice(start + 1, end);
    for (let at = inner.indexOf("\n"); at >= 0; at = inner.indexOf("\n", at + 1)) this.#linesEnded++;
    return inner.replaceAll('""', '"');
  }

  #isAtCellEnd(): boolean {
    return this.#at >= this.#text.length || this.#endsCell(this.#text.charCodeAt(this.#at));
  }

  #endsCell(code: number): boolean {
    return code === this.#separatorCode || code === LF || code === CR;
  }

  #skipBlanks(): void {
    for (; this.#at < this.#text.length; this.#at++) {
      const code = this.#text.charCodeAt(this.#at);
      if (code === this.#separatorCode || (code !== SPACE && code !== TAB)) return;
    }
  }

  #skipLine(): void {
    const text = this.#text;
    while (this.#at < text.length) {
      const code = text.charCodeAt(this.#at++);
      if (code === LF || (code === CR && text.charCodeAt(this.#at) !== LF)) break;
    }
    this.#linesEnded++;
  }
}

/** The separator that splits the header, or that gives an early line the number of cells in `columns`. */
export function findSeparator(text: string, skipLines: number, columns?: number): string {
  const present = SEPARATORS.filter((separator) => text.includes(separator));
  if (present.length < 2) return present[0] ?? ",";
  const splitsWell = (separator: string): boolean => {
    const lines = new CsvScanner(text, separator, skipLines);
    for (let count = columns === undefined ? 1 : SAMPLE_LINES; count > 0; count--) {
      const cells = lines.next();
      // A cell that ends in a separator shows that the tab after it is only padding.
      if (!Array.isArray(cells) || (separator === "\t" && /[,;]$/.test(cells[0] ?? ""))) continue;
      if (columns === undefined ? cells.filter(Boolean).length > 1 : cells.length === columns) return true;
    }
    return false;
  };
  return present.find(splitsWell) ?? (present[0] as string);
}
