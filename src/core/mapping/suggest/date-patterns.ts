/** Works out the `time_format` patterns that a date may follow. */
import { DatePattern } from "../../model/date-pattern.ts";

const MONTH = /^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*$/i;
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*$/i;
const OFFSET = /^(?:z|utc|gmt|(?:utc|gmt)?[+-]\d\d:?(?:\d\d)?)$/i;
/** A time of day, AM or PM, an offset after the time, a number, a word, or any other character. */
const TOKEN =
  /(?<!\d)\d\d?:\d\d?(?::\d\d?(?:[.,:]\d+)?)?|[ap]m\b|(?<=:\d\d(?:[.,]\d+)? ?|\d{4} |[ap]m )(?:utc|gmt)?[+-]\d\d:?(?:\d\d)?|\d+|[a-z]+|./gis;
/** Runs of digits without separators, by their length. */
const COMPACT_DATES = new Map([
  [8, ["yyyyMMdd", "ddMMyyyy", "MMddyyyy"]],
  [12, ["yyyyMMddHHmm", "yyMMddHHmmss"]],
  [14, ["yyyyMMddHHmmss"]],
  [17, ["yyyyMMddHHmmssSSS"]],
]);
const [FIRST_YEAR, LAST_YEAR] = [Date.UTC(1969, 0), Date.UTC(2100, 0)];

/** The patterns that read every one of the dates. There are several if the dates do not show the order of their parts. */
export function datePatternsFor(dates: readonly string[]): DatePattern[] {
  const longest = dates.reduce((a, b) => (b.length > a.length ? b : a), "");
  if (longest.length > 64) return [];
  const reads = (pattern: DatePattern, date: string): boolean => {
    const wall = pattern.parse(date)?.wall ?? Number.NaN;
    return wall >= FIRST_YEAR && wall < LAST_YEAR;
  };
  return candidatesFor(longest.trim().replace(/\s+/g, " "))
    .flatMap(compiled)
    .filter((pattern) => dates.every((date) => reads(pattern, date)));
}

function compiled(text: string): DatePattern | [] {
  try {
    return new DatePattern(text);
  } catch {
    return [];
  }
}

function candidatesFor(date: string): string[] {
  const tokens = date.match(TOKEN) ?? [];
  const hasHalfDay = tokens.some((token) => /^[ap]m$/i.test(token));
  const numbers = tokens.filter((token) => /^\d+$/.test(token));
  const hasMonthName = tokens.some((token) => MONTH.test(token));
  return numberOrders(numbers, hasMonthName).map((order) => {
    let next = 0;
    return tokens.map((token) => (/^\d+$/.test(token) ? order[next++] : patternOf(token, hasHalfDay))).join("");
  });
}

/** Each order gives the pattern letters for the date's numbers. */
function numberOrders(numbers: readonly string[], hasMonthName: boolean): string[][] {
  const [first = "", second = ""] = numbers;
  if (first.length >= 6) {
    const dates = first.length === 6 ? ["yyMMdd", "ddMMyy", "MMddyy"] : (COMPACT_DATES.get(first.length) ?? []);
    const rest = first.length > 8 ? "SSS" : second.length === 4 ? "HHmm" : "HHmmss";
    return numbers.length > 3 ? [] : dates.map((date) => [date, rest, "SSS"]);
  }
  // What follows the date's own numbers is a time of day with separators other than colons.
  const time = ["HH", "mm", "ss", "SSS"];
  if (numbers.length > 3 + time.length) return [];
  const year = numbers.slice(0, hasMonthName ? 2 : 3).some((number) => number.length === 4) ? "yyyy" : "yy";
  const orders = hasMonthName ? [first.length === 4 ? "y dd" : "dd y"] : ["dd MM y", "MM dd y", "y MM dd"];
  return orders.map((order) => [...order.replace("y", year).split(" "), ...time]);
}

function patternOf(token: string, hasHalfDay: boolean): string {
  const [isTime, seconds, fraction] = /^\d+:\d+(:\d+)?([.,:])?/.exec(token) ?? [];
  if (isTime) return `${hasHalfDay ? "hh" : "HH"}:mm${seconds ? ":ss" : ""}${fraction ? `[${fraction}SSS]` : ""}`;
  if (/^[ap]m$/i.test(token)) return "a";
  if (OFFSET.test(token)) return "XXX";
  if (MONTH.test(token)) return "MMM";
  if (WEEKDAY.test(token)) return "EEE";
  return /[a-z[\]%]/i.test(token) ? `'${token}'` : token.replace("'", "''");
}
