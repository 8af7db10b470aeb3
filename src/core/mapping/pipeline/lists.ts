/**
 * Finds lists whose items must not be named by their position. In a list of names and values, a position stands for
 * another sensor in each message. In a list of samples, it stands for another time.
 */
import { excerpt } from "../../model/limits.ts";
import { javaDouble } from "../../model/numbers.ts";
import { epochUnit, parseDateText } from "../../model/time.ts";
import { type Scalar, scalarText } from "../formats/document.ts";
import type { ListField, RecordLayout } from "./fields.ts";
import { looksLikeDate } from "./times.ts";

/** These are matched against the last word of a key, so `tagName` and `tag_name` both count as `name`. */
const NAME_WORD =
  /^(?:n|k|id|name|tag|key|label|code|alias|metric|sensor|point|variable|var|param|parameter|property|measurement|measurand|signal|channel|address|addr|register|path|type|identifier|obis|(?:tag|node|point|sensor|item|var)(?:name|id))$/;
const VALUE_WORD = /^(?:v|vs|vb|val|value|reading|wert|valor|valeur|(?:tag|point|sensor|item|var)value)$/;
const TIME_WORD = /^(?:t|ts|tm|dt|at|time|timestamp|date|datetime|epoch|utc|when|clock|stamp|zeit|unixtime|isotime)$/;
/** What describes a value, and is neither its name nor a second value. */
const DETAIL_WORD = /^(?:q|quality|status|u|unit|units|uom|datatype)$/;
export const STATE_WORD =
  /^(?:on|off|ok|true|false|open|closed?|run(?:ning)?|stop(?:ped)?|idle|auto|manual|error|fault|high|low)$/i;

export function lastWord(key: string): string {
  return (
    key
      .slice(-40)
      .split(/[^a-zA-Z]+|(?<=[a-z])(?=[A-Z])/)
      .findLast(Boolean)
      ?.toLowerCase() ?? ""
  );
}

/** The fields of one item of a list, or of one record, that may be its name, its value and its time. */
export interface ItemRoles {
  /** Places among the record's scalars, the likeliest first. */
  readonly names: readonly number[];
  readonly value: number | undefined;
  readonly time: number | undefined;
}

/** `keys` are the paths of the item's fields within it, by their places among the record's scalars. */
export function itemRolesOf(keys: ReadonlyMap<number, string>): ItemRoles {
  const words = new Map([...keys].map(([index, key]) => [index, key.includes(".") ? "" : lastWord(key)]));
  const having = (pattern: RegExp): number[] =>
    [...words].flatMap(([index, word]) => (pattern.test(word) ? index : []));
  const [time] = having(TIME_WORD);
  const rest = [...words].flatMap(([index, word]) => (index === time || DETAIL_WORD.test(word) ? [] : index));
  const names = having(NAME_WORD).sort((a, b) => Number(words.get(b) === "name") - Number(words.get(a) === "name"));
  let [value] = having(VALUE_WORD);
  // With only two fields, it is enough that one of them says what it is.
  if (rest.length === 2 && value === undefined) {
    const [name] = having(/^(?:name|tag|key|metric|tagname)$/);
    value = name === undefined ? undefined : rest.find((index) => index !== name);
  }
  const other = rest.length === 2 ? rest.filter((index) => index !== value && !names.includes(index)) : [];
  return { names: value === undefined ? [] : [...names, ...other].filter((index) => index !== value), value, time };
}

export const isWord = (scalar: Scalar | undefined): boolean =>
  typeof scalar === "string" && javaDouble(scalar) === undefined;

export function isTime(scalar: Scalar | undefined): boolean {
  const text = scalarText(scalar);
  if (text === undefined || text.length > 64) return false;
  return epochUnit(Number(text)) !== undefined || parseDateText(text) !== undefined || looksLikeDate(text);
}

function hasDistinctTimes(places: readonly (number | undefined)[], scalars: readonly Scalar[]): boolean {
  const times = places.flatMap((index) => (index === undefined ? [] : [scalars[index]]));
  return times.length > 1 && times.every(isTime) && times.some((time) => scalarText(time) !== scalarText(times[0]));
}

/** A list that may have to be refused, depending on its values. */
export interface ListCheck {
  /** The scalars that are refused with it. */
  readonly covers: readonly number[];
  /** Why it is refused, with the route that reads it. Undefined if it can be flattened. */
  reason(scalars: readonly Scalar[]): string | undefined;
}

const range = (from: number, to: number): number[] => Array.from({ length: to - from }, (_, index) => from + index);

/** The `rows_from` that reads a list within a record. */
export function listPath({ keys }: ListField, rowsFrom: readonly string[]): string {
  return [...rowsFrom, ...keys.map((key) => (key.includes(".") ? `\`${key}\`` : key))].join(".");
}

/** The checks for the lists of a layout that have a field in `stored`. `rowsFrom` is the path to the record itself. */
export function listChecks(
  layout: RecordLayout,
  stored: ReadonlySet<number>,
  rowsFrom: readonly string[],
): ListCheck[] {
  const covered = ({ bounds }: ListField): number[] => range(bounds[0] ?? 0, bounds.at(-1) ?? 0);
  const lists = layout.lists.filter((list) => covered(list).some((index) => stored.has(index)));
  return lists.flatMap((list): ListCheck[] => {
    const items = list.bounds.slice(1).map((end, item) => {
      const start = `${list.path}.${item}.`.length;
      return new Map(
        range(list.bounds[item] ?? 0, end).map((index) => [index, layout.fields[index]?.path.slice(start) ?? ""]),
      );
    });
    const path = listPath(list, rowsFrom);
    const refuse = (content: string, ...options: string[]): string => {
      const route = options.filter((option) => option !== "rows_from=").map((option) => excerpt(option, 120));
      const subject = list.keys.length > 0 ? `the list ${JSON.stringify(excerpt(list.keys.join(".")))}` : "the list";
      return `${subject} holds ${content}; read it with a route that has ${route.join(", ")}, or flatten it with lists=by_position`;
    };
    if (items.every((item) => [...item.values()].join() === "")) {
      if (!TIME_WORD.test(lastWord(list.keys.at(-1) ?? "").replace(/(?<=..)s$/, ""))) return [];
      const beside = lists.filter((other) => other.bounds.length === list.bounds.length);
      const timeField = `time_field=${list.path}`;
      const reason = refuse("the times of several samples", "parallel_lists=true", timeField);
      const times = covered(list);
      const covers = beside.flatMap(covered);
      return beside.length < 2
        ? []
        : [{ covers, reason: (scalars) => (hasDistinctTimes(times, scalars) ? reason : undefined) }];
    }
    const isListOfLists = items.every((item) => [...item.values()].every((key, index) => key === String(index)));
    const reason = isListOfLists ? checkTuples(items, path, refuse) : checkObjects(items, path, refuse);
    return reason ? [{ covers: covered(list), reason }] : [];
  });
}

type ListItems = readonly ReadonlyMap<number, string>[];
type Refuse = (content: string, ...options: string[]) => string;

/** For a list such as `[[1760000000,230.5],…]` or `[["Temp",61.5],…]`. */
function checkTuples(items: ListItems, path: string, refuse: Refuse): ListCheck["reason"] | undefined {
  const width = items[0]?.size ?? 0;
  if (width < 2 || items.some(({ size }) => size !== width)) return undefined;
  const starts = items.map((item) => item.keys().next().value ?? 0);
  return (scalars) => {
    const time = [0, 1, width - 1].find((column) =>
      hasDistinctTimes(
        starts.map((start) => start + column),
        scalars,
      ),
    );
    const isPair = (start: number): boolean =>
      isWord(scalars[start]) && !isTime(scalars[start]) && !isWord(scalars[start + 1]);
    const endsInTime = width === 3 && starts.every((start) => isTime(scalars[start + 2]));
    if ((endsInTime || (width === 2 && time === undefined)) && starts.every(isPair)) {
      return refuse(
        "names and values",
        `rows_from=${path}`,
        `columns=name,value${endsInTime ? ",ts" : ""}`,
        "measurement={row.name}",
        "value_field=value",
      );
    }
    if (time === undefined) return undefined;
    const columns = range(0, width).map((column) => (column === time ? "ts" : `value${width > 2 ? column : ""}`));
    return refuse("samples with their own times", `rows_from=${path}`, `columns=${columns}`);
  };
}

/** For a list such as `[{"id":"Temp","v":61.5},…]` or `[{"ts":1760000000,"t":4.5},…]`. */
function checkObjects(items: ListItems, path: string, refuse: Refuse): ListCheck["reason"] | undefined {
  const roles = items.map((keys) => ({ keys, ...itemRolesOf(keys) }));
  const timeKeys = new Set([...(items[0]?.values() ?? [])].filter((key) => TIME_WORD.test(lastWord(key))));
  const timeFields = [...timeKeys].slice(0, 4).map((key) => {
    return { key, places: items.map((item) => [...item].find(([, other]) => other === key)?.[0]) };
  });
  const pairs = roles.filter(({ names }) => names.length > 0);
  if (pairs.length === 0 && (items.length < 2 || timeFields.length === 0)) return undefined;
  return (scalars) => {
    const timeOption = (key: string | undefined): string[] => (key === undefined ? [] : [`time_field=${key}`]);
    for (const { keys, names, value } of pairs) {
      const name = nameAmong(names, keys, scalars);
      if (name === undefined) continue;
      const time = timeFields.find(({ places }) => isTime(scalars[places[0] ?? -1]))?.key;
      const options = [
        `measurement={row.${keys.get(name)}}`,
        `value_field=${keys.get(value ?? -1)}`,
        ...timeOption(time),
      ];
      return refuse("names and values", `rows_from=${path}`, ...options);
    }
    const time = timeFields.find(({ places }) => hasDistinctTimes(places, scalars));
    return time && refuse("samples with their own times", `rows_from=${path}`, ...timeOption(time.key));
  };
}

/** The first of the candidates that holds a name: a word, or else a number under a key such as `id`. */
export function nameAmong(
  candidates: readonly number[],
  keys: ReadonlyMap<number, string>,
  scalars: readonly Scalar[],
): number | undefined {
  return (
    candidates.find((index) => isWord(scalars[index]) && !isTime(scalars[index])) ??
    candidates.find((index) => scalars[index] !== null && NAME_WORD.test(lastWord(keys.get(index) ?? "")))
  );
}
