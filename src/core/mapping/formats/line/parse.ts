/** The syntax of a line: `table[,tag=v…] [attribute=v,…] field=v,… [time]`, with InfluxDB's escapes and quotes. */
import { checkColumnCount, quoted } from "../../../model/limits.ts";
import { PayloadError } from "../../../model/problem.ts";
import { epochUnit } from "../../../model/time.ts";

export interface LinePair {
  readonly key: string;
  /** With its quotes, if it has any. */
  readonly text: string;
  /** What is between the quotes. */
  readonly inner: string | undefined;
  /** An unquoted value has a `=` that is not escaped. */
  readonly ambiguous: boolean;
}

export interface Line {
  readonly table: string;
  readonly tags: readonly LinePair[];
  readonly attributes: readonly LinePair[];
  readonly fields: readonly LinePair[];
  readonly time: string | undefined;
}

const SHAPE = "a line is table,tag=value field=value time";
/** The blanks with which `printf` pads a number, and the digits if they end the line. */
const PADDING = /[ \t]+(?=(\d+)$|[+-]?[\d.]+(?:[a-z]\w*)?(?:[, \t]|$))/y;
const [TAB, SPACE, QUOTE, COMMA, EQUALS, BACKSLASH] = [9, 32, 34, 44, 61, 92];

const isBlank = (code: number): boolean => code === SPACE || code === TAB;
const endsValue = (code: number): boolean => code === COMMA || isBlank(code) || Number.isNaN(code);

class LineScanner {
  readonly #text: string;
  readonly #escapes: boolean;
  #at = 0;

  constructor(text: string, escapes: boolean) {
    this.#text = text;
    this.#escapes = escapes;
  }

  line(): Line {
    const table = this.#word();
    if (table === "" || this.#next === EQUALS) throw new PayloadError(`it does not start with a table; ${SHAPE}`);
    const tags = this.#next === COMMA ? this.#pairs() : [];
    const groups: LinePair[][] = [];
    while (this.#skipBlanks() && groups.length < 2 && this.#text.includes("=", this.#at)) groups.push(this.#pairs());
    const fields = groups.pop();
    if (!fields) throw new PayloadError(`it has no fields; ${SHAPE}`);
    return { table, tags, attributes: groups[0] ?? [], fields, time: this.#text.slice(this.#at) || undefined };
  }

  get #next(): number {
    return this.#text.charCodeAt(this.#at);
  }

  /** False at the end of the line. */
  #skipBlanks(): boolean {
    while (isBlank(this.#next)) this.#at++;
    return this.#at < this.#text.length;
  }

  #pairs(): LinePair[] {
    const pairs: LinePair[] = [];
    for (;;) {
      while (this.#next === COMMA) this.#at++;
      if (endsValue(this.#next)) return pairs;
      checkColumnCount(pairs.push(this.#pair(pairs.at(-1))));
    }
  }

  #pair(previous: LinePair | undefined): LinePair {
    const key = this.#word();
    if (this.#next !== EQUALS) throw new PayloadError(`${quoted(key)} is not name=value${likelyCause(key, previous)}`);
    this.#at++;
    if (isBlank(this.#next)) this.#skipPadding(key, previous);
    const start = this.#at;
    const inner = this.#next === QUOTE ? this.#quoted() : undefined;
    if (inner !== undefined) return { key, text: this.#text.slice(start, this.#at), inner, ambiguous: false };
    let text = this.#word();
    const ambiguous = this.#next === EQUALS;
    while (this.#next === EQUALS) {
      this.#at++;
      text += `=${this.#word()}`;
    }
    // IoTDB takes quotes within quotes as they are.
    return { key, text, inner: /^".*"$/s.test(text) ? text.slice(1, -1) : undefined, ambiguous };
  }

  /** In `a=1,b= 5`, the 5 may be the value of `b`, or the time of a row with no `b`. */
  #skipPadding(key: string, previous: LinePair | undefined): void {
    PADDING.lastIndex = this.#at;
    const [padding = "", lastDigits] = PADDING.exec(this.#text) ?? [];
    if (lastDigits !== undefined && epochUnit(Number(lastDigits)) !== undefined) return;
    if (lastDigits !== undefined && previous !== undefined) {
      const fault = `${quoted(lastDigits)} may be the value of ${quoted(key)} or the time`;
      throw new PayloadError(`${fault}; remove the space before it, or end the line with a time`);
    }
    this.#at += padding.length;
  }

  /** Up to a comma, blank or `=` that is not escaped. */
  #word(): string {
    const start = this.#at;
    let escaped = false;
    for (let code = this.#next; !endsValue(code) && code !== EQUALS; code = this.#next) {
      const escapes = code === BACKSLASH && this.#escapes && this.#at + 1 < this.#text.length;
      escaped ||= escapes;
      this.#at += escapes ? 2 : 1;
    }
    const word = this.#text.slice(start, this.#at);
    return escaped ? word.replace(/\\([ ,=])/g, "$1") : word;
  }

  /** Gives undefined and does not move on, unless the quote closes where a value ends. */
  #quoted(): string | undefined {
    const text = this.#text;
    let end = this.#at + 1;
    while (end < text.length && text.charCodeAt(end) !== QUOTE) {
      end += this.#escapes && text.charCodeAt(end) === BACKSLASH ? 2 : 1;
    }
    if (end >= text.length || !endsValue(text.charCodeAt(end + 1))) return undefined;
    const inner = text.slice(this.#at + 1, end);
    this.#at = end + 1;
    return this.#escapes ? inner.replace(/\\(["\\])/g, "$1") : inner;
  }
}

function likelyCause(word: string, previous: LinePair | undefined): string {
  if (/^\d/.test(word) && /^[+-]?\d+$/.test(previous?.text ?? "")) return "; a number seems to have a decimal comma";
  return "; put a backslash before a space or comma that belongs to a name, and quotes around text";
}

/** Takes a trimmed line. Throws PayloadError. */
export function parseLine(text: string): Line {
  try {
    return new LineScanner(text, true).line();
  } catch (error) {
    if (!text.includes("\\")) throw error;
    // IoTDB knows no escapes, so it takes a value that ends in a backslash.
    return new LineScanner(text, false).line();
  }
}
