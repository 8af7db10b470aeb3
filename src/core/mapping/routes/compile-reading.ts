/** Checks the options that say how a payload is read: its records, their times and their values. */
import type { z } from "zod";
import { DatePattern } from "../../model/date-pattern.ts";
import { parseDecimal } from "../../model/decimal.ts";
import { nodeName } from "../../model/names.ts";
import { DATA_TYPES, type Value } from "../../model/row.ts";
import { TIME_UNITS } from "../../model/time.ts";
import { comparable } from "../../model/values.ts";
import { Zone } from "../../model/zones.ts";
import { errorText } from "../../util/errors.ts";
import { choice, duration, flag, kind, text } from "../../util/option-kinds.ts";
import { Unquoted, unquotedScalar } from "../formats/document.ts";
import { sampleOf, type TemplateCompiler } from "./compile-target.ts";
import type { RouteOptions } from "./options.ts";
import { FieldPattern, type FieldSetting } from "./patterns.ts";
import type { PathStep, RecordRules, TimeRules, ValueRules } from "./route.ts";
import { CAPTURE, type Reference, splitLevels, type Template } from "./template.ts";

/** Splits at each `separator` that is outside double quotes. */
function splitOutsideQuotes(list: string, separator: string): string[] {
  const items = [""];
  for (const [part] of list.matchAll(/"[^"]*"|./gs)) {
    if (part === separator) items.push("");
    else items[items.length - 1] += part;
  }
  return items.map((item) => item.trim());
}

const withoutQuotes = (item: string): string => /^"(.*)"$/s.exec(item)?.[1] ?? item;

const fieldList = kind("a list of fields, such as temperature,ENERGY.*", (list) => {
  const fields = list.split(",").map((field) => field.trim());
  return fields.some(Boolean) ? fields.filter(Boolean) : undefined;
});

const valueSet = kind("a list of values, such as -999,--", (list) => {
  const items = splitOutsideQuotes(list, ",").filter(Boolean);
  return items.length > 0 ? new Set(items.map((item) => comparable(withoutQuotes(item)))) : undefined;
});

const columnList = kind("a list of distinct names, with - for an item to skip, such as ts,watts,-", (list) => {
  const columns = splitOutsideQuotes(list, ",").map((name) => (name === "-" ? undefined : withoutQuotes(name)));
  const names = columns.filter((name) => name !== undefined);
  return names.length > 0 && !names.includes("") && new Set(names).size === names.length ? columns : undefined;
});

const valueMap = kind("a list of distinct values and what each becomes, such as ON:true,OFF:false", (list) => {
  const map = new Map<string, Value>();
  for (const pair of splitOutsideQuotes(list, ",").filter(Boolean)) {
    const [from, to, surplus] = splitOutsideQuotes(pair, ":");
    if (!from || !to || surplus !== undefined || map.has(comparable(withoutQuotes(from)))) return undefined;
    const scalar = to.startsWith('"') ? withoutQuotes(to) : unquotedScalar(to);
    const value = scalar instanceof Unquoted ? (parseDecimal(to) ? Number(to) : to) : scalar;
    map.set(comparable(withoutQuotes(from)), value);
  }
  return map.size > 0 ? map : undefined;
});

const decimal = kind("a number such as 0.1 or -273.15", parseDecimal);

const deadband = kind("a number of 0 or more in the field's own unit, such as 0.5", (text) => {
  const number = parseDecimal(text);
  return number && number.digits >= 0n ? number : undefined;
});

export const durationOrOff = kind("a duration such as 30s, 5m or 1d, or off", (value) =>
  /^off$/i.test(value) ? Number.POSITIVE_INFINITY : duration(1).safeParse(value).data,
);

const DEFAULT_MAX_INTERVAL_MS = 15 * 60_000;

const zone = kind("a time zone such as Europe/Berlin, UTC or +02:00", (name) => {
  try {
    return new Zone(name);
  } catch {
    return undefined;
  }
});

const NANOSECONDS = new Map(
  Object.entries({ ns: 1, us: 1e3, µs: 1e3, ms: 1e6, "": 1e9, s: 1e9, m: 6e10, min: 6e10, h: 3.6e12, d: 8.64e13 }),
);

/** Finer than other durations, for waveforms, and negative for lists that start with the newest record. */
const step = kind("a duration such as 250us, 10ms or -5m, other than 0", (value) => {
  const [, amount, unit = ""] = /^([+-]?\d+(?:\.\d+)?)\s*([a-zµ]*)$/.exec(value.toLowerCase()) ?? [];
  const nanoseconds = Number((Number(amount) * (NANOSECONDS.get(unit) ?? Number.NaN)).toPrecision(15));
  return Math.abs(nanoseconds) >= 1 && Math.abs(nanoseconds) < 1e18 ? nanoseconds : undefined;
});

export function compileRecords(options: RouteOptions, templates: TemplateCompiler): RecordRules {
  const path = compilePath(options, templates);
  const measurement = templates.option("measurement");
  if (measurement) options.checkNames("measurement", () => nodeName(sampleOf(measurement)));
  const [valueField, valuesFrom] = ["value_field", "values_from"].map((option) => {
    const field = options.get(option, text)?.replace(/^\{row\.(.+)\}$/, "$1");
    return field === undefined ? undefined : new FieldPattern(field);
  });
  if (valueField && valuesFrom) options.complain("values_from", "cannot be used with value_field; remove one");
  const keepIf = options.namesAfter("keep_if").map((name) => {
    const option = `keep_if.${name}`;
    const [field] = templates.compile(option, /^\{[^{}]+\}$/.test(name) ? name : `{row.${name}}`);
    return { field: field as Reference, values: options.get(option, valueSet) ?? new Set<string>() };
  });
  const columns = options.get("columns", columnList);
  const parallelLists = options.get("parallel_lists", flag) ?? false;
  const listsByPosition = options.get("lists", choice("by_position")) !== undefined;
  const areDescribed = path.length > 0 || parallelLists || [columns, measurement, valueField].some(Boolean);
  return { path, columns, parallelLists, measurement, valueField, valuesFrom, keepIf, listsByPosition, areDescribed };
}

function compilePath(options: RouteOptions, templates: TemplateCompiler): PathStep[] {
  const written = options.get("rows_from", text);
  if (written === undefined) return [];
  return splitLevels(written).map((level) => {
    const capture = CAPTURE.exec(level)?.[1];
    if (capture !== undefined) templates.addKeyCapture("rows_from", capture);
    else if (level === "" || /^[$*]$|[{}]|\[[\d*]*\]$/.test(level)) {
      const rule = "lists are followed by themselves, and {name} follows each key of an object";
      options.complain("rows_from", `must be a path such as data.values, not ${JSON.stringify(written)}: ${rule}`);
    }
    return { name: capture ?? level, isCapture: capture !== undefined };
  });
}

export function compileTime(options: RouteOptions, templates: TemplateCompiler): TimeRules {
  const written = options.get("time_field", text);
  let field: Template | undefined;
  if (written !== undefined)
    field = templates.compile("time_field", /[{}]/.test(written) ? written : `{row.${written}}`);
  const unit = options.get("time_unit", choice(...TIME_UNITS));
  const pattern = compileDatePattern(options);
  if (pattern && unit) options.complain("time_unit", "is for numbers, but time_format is for dates; remove one");
  return { field, unit, zone: options.get("time_zone", zone), pattern, step: options.get("time_step", step) };
}

function compileDatePattern(options: RouteOptions): DatePattern | undefined {
  const written = options.get("time_format", text);
  try {
    return written === undefined ? undefined : new DatePattern(written);
  } catch (error) {
    return options.complain("time_format", `must be a pattern such as dd.MM.yyyy HH:mm:ss, but ${errorText(error)}`);
  }
}

/** The names in a table have no case, so neither have the patterns for one. */
export function compileValues(options: RouteOptions, ignoreCase: boolean): ValueRules {
  const patterns = (option: string): FieldPattern[] | undefined =>
    options.get(option, fieldList)?.map((field) => new FieldPattern(field, ignoreCase));
  const byField = <T>(prefix: string, valueKind: z.ZodType<T, string>): FieldSetting<T>[] =>
    options.namesAfter(prefix).flatMap((field) => {
      const value = options.get(`${prefix}.${field}`, valueKind);
      return value === undefined ? [] : [{ pattern: new FieldPattern(field, ignoreCase), value }];
    });
  const minIntervalMs = options.get("min_interval", duration()) ?? 0;
  const maxIntervalMs = options.get("max_interval", durationOrOff);
  if (maxIntervalMs !== undefined && maxIntervalMs < minIntervalMs) {
    options.complain("max_interval", "is shorter than min_interval, so it could not be kept; raise it");
  }
  return {
    include: patterns("include"),
    exclude: patterns("exclude") ?? [],
    decimalComma: options.get("decimal_comma", flag),
    noReading: options.get("no_reading", valueSet),
    maps: byField("map", valueMap),
    stripUnit: (patterns("strip_unit") ?? []).map((pattern) => ({ pattern, value: true })),
    scales: byField("scale", decimal),
    offsets: byField("offset", decimal),
    deadbands: byField("deadband", deadband),
    minIntervalMs,
    maxIntervalMs: maxIntervalMs ?? DEFAULT_MAX_INTERVAL_MS,
    renames: byField("rename", text),
    types: byField("type", choice(...DATA_TYPES)),
  };
}
