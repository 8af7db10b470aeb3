/** Reads dates by a Unicode date pattern, as Java's `DateTimeFormatter` does, with English names. */
import { type DateText, wallTime } from "./time.ts";
import { offsetMillis } from "./zones.ts";

const MONTHS = "january february march april may june july august september october november december".split(" ");
const MAX_DATE_LENGTH = 100;
/** Two-digit years from this one on are in the 1900s, so that a clock that was never set is recognised. */
const FIRST_OLD_YEAR = 69;

/** What each pattern letter stands for. */
const PARTS = {
  y: "year",
  u: "year",
  M: "month",
  L: "month",
  d: "day",
  D: "day of the year",
  E: "weekday",
  a: "AM or PM",
  H: "hour",
  k: "hour",
  h: "hour",
  K: "hour",
  m: "minute",
  s: "second",
  S: "fraction",
  X: "offset",
  x: "offset",
  Z: "offset",
  z: "offset",
} as const;
type PatternLetter = keyof typeof PARTS;
type DatePart = (typeof PARTS)[PatternLetter];

/** Quoted text, a run of one letter, or any other character. */
const TOKEN = /'(?:[^']|'')*'|([a-zA-Z])\1*|./gs;
const NUMERIC = /^(?:[yudDHkhKmsS]+|[ML]{1,2})$/;

export class DatePattern {
  readonly text: string;
  readonly #expression: RegExp;
  /** The group of the expression that holds each part. */
  readonly #groups = new Map<DatePart, number>();
  #hourLetter = "H";

  /** Throws an Error whose message completes "…, but" if the pattern cannot give a time. */
  constructor(text: string) {
    this.text = text;
    const tokens = text.match(TOKEN) ?? [];
    const isNumeric = (index: number): boolean => NUMERIC.test(tokens[index] ?? "");
    const parts = tokens.map((token, index) => this.#expressionFor(token, isNumeric(index - 1), isNumeric(index + 1)));
    if (!/^[^[\]]*(\[[^[\]]*\][^[\]]*)*$/.test(tokens.filter((token) => token.length === 1).join(""))) {
      throw new Error("its square brackets are not in pairs");
    }
    this.#checkComplete();
    this.#expression = new RegExp(`^${parts.join("")}$`, "i");
  }

  /** Undefined if the text does not follow the pattern, or is no real date. */
  parse(text: string): DateText | undefined {
    const match = text.length <= MAX_DATE_LENGTH ? this.#expression.exec(text.trim().replace(/\s+/g, " ")) : null;
    if (!match) return undefined;
    const part = (name: DatePart): string | undefined => match[this.#groups.get(name) ?? -1];
    const written = part("year") ?? "";
    const year = Number(written) + (written.length > 2 ? 0 : Number(written) < FIRST_OLD_YEAR ? 2000 : 1900);
    const hour = this.#hourOf(part("hour"), part("AM or PM"));
    const [month, day] = monthAndDay(year, part("month"), part("day"), part("day of the year"));
    const wall = wallTime(year, month, day, hour, Number(part("minute") ?? 0), Number(part("second") ?? 0));
    if (wall === undefined) return undefined;
    const offset = part("offset")?.replace(/^(UTC|GMT)/i, "");
    return { wall, fraction: part("fraction") ?? "", offset: offset === undefined ? undefined : offsetMillis(offset) };
  }

  #expressionFor(token: string, followsNumber: boolean, precedesNumber: boolean): string {
    if (token === "[" || token === "]") return token === "[" ? "(?:" : ")?";
    if (token === "'") throw new Error("a quote is not closed");
    if (token === "%") throw new Error("it has a % as in C or Python");
    if (!/^[a-z]/i.test(token)) {
      const literal = token === "''" ? "'" : token.replace(/^'(.*)'$/s, "$1").replaceAll("''", "'");
      return literal.replace(/[^\w\s]/g, (sign) => (sign < "\x7f" ? `\\${sign}` : sign)).replace(/\s/g, " ?");
    }
    const letter = token.charAt(0);
    if (letter === "Y") throw new Error("Y is the year of the week; write y");
    const part: DatePart | undefined = PARTS[letter as PatternLetter];
    if (!part) throw new Error(`the letter ${letter} is not known; put literal text in single quotes, as in 'T'`);
    if (this.#groups.has(part)) throw new Error(`it has the ${part} twice; M is the month, and m is the minute`);
    this.#groups.set(part, this.#groups.size + 1);
    if (part === "hour") this.#hourLetter = letter;
    if (part === "offset") return "(Z|UTC|GMT|(?:UTC|GMT)?[+-](?:[01]\\d|2[0-3])(?::?[0-5]\\d)?)";
    if (part === "AM or PM") return "([ap])\\.?m\\.?";
    if (!NUMERIC.test(token)) return "([a-z]{3,9})";
    if (part === "year") return token.length === 2 ? "(\\d\\d)" : "(\\d{4})";
    if (part === "fraction") return precedesNumber ? `(\\d{${token.length}})` : "(\\d{1,9})";
    // Firmware often leaves out leading zeros. That is only clear where a separator stands on both sides.
    const width = part === "day of the year" ? 3 : 2;
    return `(\\d{${followsNumber || precedesNumber ? Math.min(token.length, width) : 1},${width}})`;
  }

  #checkComplete(): void {
    const has = (part: DatePart): boolean => this.#groups.has(part);
    if (has("day of the year") && has("month")) throw new Error("D is the day of the year; write d");
    const needed: DatePart[] = has("day of the year") ? ["year"] : ["year", "month", "day"];
    if (has("second") || has("minute")) needed.push("hour", "minute");
    const missing = needed.find((part) => !has(part));
    if (missing) throw new Error(`it has no ${missing}`);
    if (/[hK]/.test(this.#hourLetter) && !has("AM or PM")) {
      throw new Error("h counts to 12 and needs an a for AM or PM; write HH for hours up to 23");
    }
  }

  /** NaN if the hour is out of its letter's range, or does not agree with its AM or PM. */
  #hourOf(written: string | undefined, half: string | undefined): number {
    if (written === undefined) return 0;
    const hour = Number(written);
    const isAfternoon = half?.toLowerCase() === "p";
    if (/[hK]/.test(this.#hourLetter)) return hour <= 12 ? (hour % 12) + (isAfternoon ? 12 : 0) : Number.NaN;
    if (half !== undefined && isAfternoon !== hour >= 12) return Number.NaN;
    return this.#hourLetter === "k" && hour === 24 ? 0 : hour;
  }
}

function monthAndDay(year: number, month = "", day = "", dayOfYear?: string): [month: number, day: number] {
  if (dayOfYear !== undefined) {
    const date = new Date(Date.UTC(year, 0, Number(dayOfYear)));
    return [date.getUTCFullYear() === year ? date.getUTCMonth() + 1 : 0, date.getUTCDate()];
  }
  return [Number(month) || MONTHS.findIndex((name) => name.startsWith(month.toLowerCase())) + 1, Number(day)];
}
