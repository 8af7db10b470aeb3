/** Finds the field that holds the records' time, with its pattern and zone. */
import type { DatePattern } from "../../model/date-pattern.ts";
import { quoted } from "../../model/limits.ts";
import { type DateText, epochUnit, parseDateText } from "../../model/time.ts";
import { Zone } from "../../model/zones.ts";
import { scalarText } from "../formats/document.ts";
import { TIME_KEY } from "../pipeline/fields.ts";
import { datePatternsFor } from "./date-patterns.ts";
import type { RouteDraft } from "./draft.ts";
import { isInEveryRecord, isNumeric, listed, type SampleField, wordsOf } from "./fields.ts";

/** These are matched against the words of a key. */
const PLAIN_TIME = /^(?:time ?stamp|ts|time|date ?time)s?(?: (?:utc|ms|us|ns|s|iso))?$/;
const TIME_WORDS =
  /\b(?:t0?|ts|tst|tm|dt|at|times?|dates?|epoch|utc|unix|when|clock|zeit|datum|fecha|hora|seen|updated?|created|received|recorded|sent)\b|stamps?\b|datetime|unixtime|时间/;
/** A time that is itself a reading, such as the end of a billing period. */
const OTHER_EVENT =
  /\b(?:first|almanac|assist\w*|end|stop|last|prev|previous|next|since|until|min|max|set|due|target|billing|history|historic|boot|up|run|(?<!(?:measured|created|recorded|received|sampled) )on|off|expir\w*|install\w*|manufact\w*|production|calibrat\w*|error|alarm|reset|total|operating|sunrise|sunset|build)\b(?! (?:seen|updated?)\b)/;
const NUMBER_KEY = /\b(?:id|sn|serial|no|number|code|seq\w*|count\w*|bytes|\w?wh|energy|v|val|value)$/;
const MEASURED = /\b(?:source|measure\w*|sampled?|event|observ\w*|read\w*|collect\w*|start)\b/;
const FRACTION = /\b(?:nanos|nanoseconds|nanosec|[nu]secs?)$/;
const TIME_OF_DAY = /^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?[a-z]{1,4})?$/i;
/** How many of a field's values are tried, since making patterns takes long. */
const MAX_TRIED = 200;
const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

export interface TimeChoice {
  /** One field, or a date and a time of day. */
  readonly fields: readonly SampleField[];
  /** One for each record. */
  readonly texts: readonly (string | undefined)[];
  /** Empty for an epoch or an ISO 8601 date, which need none. */
  readonly patterns: readonly DatePattern[];
  /** Other fields that could be the time just as well. */
  readonly alternatives: readonly string[];
}

export const isEpoch = (text: string): boolean => isNumeric(text) && epochUnit(Number(text)) !== undefined;

/** The patterns that the texts need if they are all times: none for epochs and ISO 8601. Undefined if they are not. */
export function timePatterns(all: readonly string[]): DatePattern[] | undefined {
  // A device whose clock is not set yet sends 0.
  const texts = all.slice(0, MAX_TRIED).filter((text) => text !== "0");
  if (texts.length === 0) return undefined;
  // A few broken times are no reason to ignore the others. Their records are rejected.
  if (texts.filter((text) => isEpoch(text) || parseDateText(text)).length > 0.6 * texts.length) return [];
  if (texts.some((text) => isNumeric(text) && !/^(?:\d{8}|\d{12,17})$/.test(text))) return undefined;
  const patterns = datePatternsFor(texts);
  return patterns.length > 0 ? patterns : undefined;
}

const isDay = (text: string): boolean => !/\d:\d\d/.test(text) && !isEpoch(text) && text.length <= 11;

export const hasTimeKey = (words: string): boolean => TIME_WORDS.test(words) && !OTHER_EVENT.test(words);

/** How likely a field is to be the time of its records. 0 if it is not. */
function rankOf({ path, words: lastWords, depth, texts, reference }: SampleField): number {
  // In `"timestamp":{"seconds":1760000000}`, the outer key says what the number is.
  const words = /^(?:seconds|secs?)$/.test(lastWords) ? wordsOf(path) : lastWords;
  const [first = ""] = texts;
  const hasTimeOfDay = /\d:\d\d/.test(first);
  if (!reference || OTHER_EVENT.test(words) || !(TIME_WORDS.test(words) || hasTimeOfDay)) return 0;
  if (!timePatterns(texts)) return 0;
  // A day alone is mostly a reading, such as the day of the last bill.
  if (isDay(first) && !/^(?:date|day|datum|fecha|ts|time(?:stamp)?)$/.test(words)) return 0;
  if (!PLAIN_TIME.test(words) && path.split(".").length > 3) return 0;
  const key = PLAIN_TIME.test(words) ? 4 : MEASURED.test(words) ? 3 : TIME_WORDS.test(words) ? 2 : 1;
  const namesZone = isEpoch(first) || parseDateText(first)?.offset !== undefined;
  // A record's own time beats that of its message, unless its key says nothing.
  return 1000 - (key > 1 ? 100 * depth : 900) + 10 * key + (namesZone ? 5 : 0) - Math.min(4, path.split(".").length);
}

/** Few counts or ids are this large and also start with these digits: an epoch in ms or finer, from 2017 to 2033. */
export const isFineEpoch = (text: string): boolean => /^1[5-9]\d{11}(?:\d{3}){0,2}$/.test(text);

/** With no key that says so, rising epochs in seconds may still be a counter of energy. */
function isUnnamedTime(field: SampleField, isList: boolean): boolean {
  const { depth, texts, values, words, reference } = field;
  if (!reference || OTHER_EVENT.test(words) || NUMBER_KEY.test(words)) return false;
  if (isInEveryRecord(field) && texts.every(isFineEpoch)) return true;
  const isTime = texts.every(isEpoch) || (texts.every((text) => /^20\d{10,15}$/.test(text)) && !!timePatterns(texts));
  return isList && depth === 0 && texts.length > 1 && texts.length === values.length && isTime;
}

/** `isList` says that one message can have several of the records. `given` is the user's own `time_field`. */
export function findTime(fields: readonly SampleField[], isList: boolean, given?: string): TimeChoice | undefined {
  const candidates = given === undefined ? fields : fields.filter(({ path }) => isNamedIn(given, path));
  const ranked = candidates.map((field) => ({ field, rank: rankOf(field) })).filter(({ rank }) => rank > 0);
  ranked.sort((a, b) => b.rank - a.rank);
  const best =
    ranked[0]?.field ??
    (given === undefined ? candidates.find((field) => isUnnamedTime(field, isList)) : candidates[0]);
  if (!best) return undefined;
  const isOnlyDay = isDay(best.texts[0] ?? "");
  const isHour = ({ depth, words, reference, texts }: SampleField): boolean =>
    depth <= best.depth && !!reference && !OTHER_EVENT.test(words) && texts.every((text) => TIME_OF_DAY.test(text));
  const hour = isOnlyDay ? candidates.find(isHour) : undefined;
  // With a day as their time, all the messages of that day would overwrite each other.
  if (isOnlyDay && !hour && given === undefined && !(isList && best.depth === 0)) return undefined;
  const parts = hour ? [best, hour] : [best];
  const texts = best.values.map((_, index) => {
    const values = parts.map(({ values }) => scalarText(values[index]));
    return values.includes(undefined) ? undefined : values.join(" ");
  });
  const patterns = timePatterns([...new Set(texts.filter((text) => text !== undefined))]) ?? [];
  const alternatives = ranked.filter(({ field }) => !parts.includes(field) && field.depth === best.depth);
  return { fields: parts, texts, patterns, alternatives: alternatives.map(({ field }) => field.path) };
}

const isNamedIn = (option: string, path: string): boolean => option === path || option.includes(`.${path}}`);

export interface TimeEvidence {
  /** For each record, when its message arrived, if that is known. */
  readonly arrivals: readonly (number | undefined)[];
  /** The zone of this machine. */
  readonly localZone: string;
}

export function suggestTimeField(draft: RouteDraft, time: TimeChoice, fields: readonly SampleField[]): void {
  const [field, hour] = time.fields as [SampleField, SampleField?];
  const isHidden = fields.some(({ path, depth }) => path === field.path && depth < field.depth);
  if (hour) draft.set("time_field", `${field.reference} ${hour.reference}`);
  // Without the option, a record that lacks one of the usual keys takes its message's time, and causes no notice.
  else if (isInEveryRecord(field) || !TIME_KEY.test(field.path)) {
    draft.set("time_field", isHidden ? (field.reference as string) : field.path);
  }
  if (draft.isGiven("time_field")) return;
  const parent = field.path.slice(0, field.path.lastIndexOf(".") + 1);
  const fraction = fields.find(({ path, words }) => parent && path.startsWith(parent) && FRACTION.test(words));
  if (fraction) {
    const effect = "so two readings within one second overwrite each other";
    draft.ask(
      `${quoted(fraction.path)} cannot be added to the time, ${effect}. Are whole seconds enough?`,
      `time_field=${field.path}`,
    );
  }
  if (rankOf(field) === 0 && !field.texts.every(isFineEpoch)) {
    const text = `Is ${quoted(field.path)} the time? Its values could be times, but they could also be large counts.`;
    draft.ask(text, `time_field=${field.path}`, `type.${field.path}=DOUBLE`);
  } else if (time.alternatives.length > 0) {
    draft.doubt(`${quoted(field.path)} is taken as the time, but it could also be ${listed(time.alternatives)}.`);
  } else if (!PLAIN_TIME.test(field.words) && !/^t0?$/.test(field.words) && !hour) {
    draft.doubt(`${quoted(field.path)} is taken as the time of the readings.`);
  }
}

/** Says so if the records have no time, and points out a field that may be one. */
export function explainNoTime(draft: RouteDraft, fields: readonly SampleField[]): void {
  const field = fields.find(({ words }) => PLAIN_TIME.test(words));
  if (!field || draft.isGiven("time_field", "time_unit", "time_format")) return;
  draft.doubt(
    `${quoted(field.path)} is ${quoted(field.texts[0] ?? "")}, which is no date or epoch that is known, so the arrival ` +
      "time is used. If it is the time, add time_field with a time_unit or a time_format.",
  );
}

/** Sets `time_format` and `time_zone` for the times in `texts`, or asks for them. */
export function suggestTimeFormat(
  draft: RouteDraft,
  { texts, patterns }: Pick<TimeChoice, "texts" | "patterns">,
  evidence: TimeEvidence,
): void {
  const example = texts.find((text) => text !== undefined && text !== "0") ?? "";
  const datesBy = (pattern?: DatePattern): (DateText | undefined)[] =>
    texts.map((text = "") => (pattern ? pattern.parse(text) : parseDateText(text)));
  const isRecent = (pattern: DatePattern): boolean =>
    datesBy(pattern).some((date, index) => distance(date?.wall, evidence.arrivals[index]) < DAY_MS);
  const given = patterns.filter(({ text }) => text === draft.options.get("time_format"));
  const likely = [given, patterns.filter(isRecent), patterns].find(({ length }) => length > 0) ?? [];
  // No country writes the month first with dots.
  const [pattern, other] = likely.filter(({ text }) => likely.length === 1 || !text.startsWith("MM."));
  if (other) {
    const answers = likely.map(({ text }) => `time_format=${text}`);
    draft.ask(
      `The date ${quoted(example)} can be read in more than one way. In which order are its parts?`,
      ...answers,
    );
  } else if (pattern) {
    draft.set("time_format", pattern.text);
    if (likely.length > 1) draft.doubt(`The date ${quoted(example)} is read with the day before the month.`);
  }
  const dates = datesBy(pattern);
  if (dates.some((date) => date && date.offset === undefined)) suggestZone(draft, example, dates, evidence);
}

const distance = (a: number | undefined, b: number | undefined): number =>
  a === undefined || b === undefined ? Number.POSITIVE_INFINITY : Math.abs(a - b);

/** A message that has just arrived shows how the device's clock is set. */
function suggestZone(
  draft: RouteDraft,
  example: string,
  dates: readonly (DateText | undefined)[],
  { arrivals, localZone }: TimeEvidence,
): void {
  if (draft.isGiven("time_zone")) return;
  const fits = (name: string): boolean => {
    const zone = new Zone(name);
    return dates.some((date, index) => distance(date && zone.instant(date.wall), arrivals[index]) < 5 * MINUTE_MS);
  };
  const confirmed = [localZone, "UTC"].find(fits);
  draft.set("time_zone", confirmed ?? localZone);
  const fault = `The date ${quoted(example)} names no time zone.`;
  if (confirmed) draft.doubt(`${fault} It is read in ${confirmed}, which agrees with the time when it arrived.`);
  else {
    const guess = `${localZone} is only a guess: it is the zone of this machine.`;
    draft.ask(`${fault} In which zone is the device's clock? ${guess}`, `time_zone=${localZone}`);
  }
}
