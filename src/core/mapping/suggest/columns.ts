/** Turns lists whose positions have a meaning into records with named fields, so that their roles can be found. */
import { type DocumentNode, type DocumentObject, isScalar, scalarText } from "../formats/document.ts";
import { eachField, isNumeric, wordsOf } from "./fields.ts";
import { hasTimeKey, isFineEpoch, timePatterns } from "./time.ts";

const textsOf = (nodes: readonly (DocumentNode | undefined)[]): string[] =>
  nodes.flatMap((node) => scalarText(node) || []);
const isWord = (text: string): boolean => !isNumeric(text) && !/^(?:true|false|[+-]?\d+,\d+)$/i.test(text);

/** Names for the columns of rows that have no header, from what they hold. */
export function inventColumns(rows: readonly (readonly DocumentNode[])[]): string[] {
  const columns = (rows[0] ?? []).map((_, column) => [...new Set(textsOf(rows.map((row) => row[column])))]);
  const names = columns.map((): string | undefined => undefined);
  const claim = (name: string, test: (texts: string[]) => boolean): boolean => {
    const index = columns.findIndex((texts, column) => !names[column] && texts.length > 0 && test(texts));
    if (index >= 0) names[index] = name;
    return index >= 0;
  };
  const isDay = (texts: string[]): boolean => texts.every((text) => text.length <= 10 && !isNumeric(text));
  const isTime = (texts: string[]): boolean => !/^\d{8}$/.test(texts[0] ?? "") && timePatterns(texts) !== undefined;
  if (!claim("ts", (texts) => !isDay(texts) && isTime(texts)) && claim("date", isTime)) {
    claim("time", (texts) => texts.every((text) => /^\d\d?:\d\d/.test(text)));
  }
  // Text after the numbers is more often a state than a name.
  const first = names.indexOf(undefined);
  const isNamed = names.lastIndexOf(undefined) > first && !!columns[first]?.length && columns[first].every(isWord);
  if (isNamed) names[first] = "name";
  const rest = names.filter((name) => name === undefined).length;
  let next = 0;
  return names.map((name) => name ?? (rest === 1 ? "value" : `value${++next}`));
}

/** The value of the option `columns`. */
export function columnsOption(names: readonly string[]): string {
  return names.map((name) => (name.includes(",") ? `"${name}"` : name)).join(",");
}

/** The key and the names of a list in `object` that is a header for rows of this width. */
export function headerIn(object: DocumentObject | undefined, width: number): [string, string[]] | undefined {
  for (const [key, child] of object ?? []) {
    if (!Array.isArray(child) || child.length !== width) continue;
    const names = textsOf(child.map((item) => (item instanceof Map ? item.get("name") : item)));
    const isName = (name: string): boolean => isWord(name) && !/["]|^\s|\s$|^-$/.test(name);
    if (new Set(names).size === width && names.every(isName) && !/unit|type/i.test(key)) return [key, names];
  }
  return undefined;
}

/** The lists of scalars in an object and in the objects inside it, by their paths. */
export function scalarLists(object: DocumentObject): Map<string, DocumentNode[]> {
  const lists = new Map<string, DocumentNode[]>();
  eachField(object, (path, _, node) => {
    if (Array.isArray(node) && node.length > 0 && node.every(isScalar)) lists.set(path, node);
  });
  return lists;
}

/** Of lists that stand side by side, the one that gives the times or the names of the others' items. */
export function leadingList(object: DocumentObject): { path: string; holds: "times" | "names" } | undefined {
  const lists = scalarLists(object);
  const candidates = [...lists].filter(
    ([path, list]) =>
      object.has(path) && [...lists.values()].some((other) => other !== list && other.length === list.length),
  );
  const times = candidates.find(([path, list]) => {
    const texts = textsOf(list);
    const [first = "0"] = texts;
    return (hasTimeKey(wordsOf(path)) || !isNumeric(first) || isFineEpoch(first)) && timePatterns(texts);
  });
  if (times) return { path: times[0], holds: "times" };
  const names = candidates.find(
    ([path, list]) => /(?:name|key|tag|label|id|field|column|measurement)s$/i.test(path) && textsOf(list).every(isWord),
  );
  return names && { path: names[0], holds: "names" };
}

/** One record for each position in the lists of this length, as `parallel_lists` makes them. */
export function sideBySide(object: DocumentObject, length: number, limit: number): DocumentObject[] {
  const itemsAt = (from: DocumentObject, index: number): DocumentObject => {
    const items: DocumentObject = new Map();
    for (const [key, child] of from) {
      if (child instanceof Map) items.set(key, itemsAt(child, index));
      else if (!Array.isArray(child)) items.set(key, child);
      else if (child.length === length) items.set(key, child[index] ?? null);
    }
    return items;
  };
  return Array.from({ length: Math.min(length, limit) }, (_, index) => itemsAt(object, index));
}
