/** The fields of sample records, and what their keys and values say about them. */
import { quoted } from "../../model/limits.ts";
import { javaDouble } from "../../model/numbers.ts";
import { type DocumentNode, type DocumentObject, isScalar, type Scalar, scalarText } from "../formats/document.ts";

/** The fields that are looked at in one set of records. The route itself reads all of them. */
const MAX_FIELDS = 300;
const MAX_LISTED = 8;

export interface SampleRecord {
  readonly node: DocumentNode;
  /** The objects around it, the innermost first, each without the field that leads to the record. */
  readonly outers: readonly DocumentObject[];
  /** The keys that `rows_from` captures on the way to it. */
  readonly keys: readonly string[];
  /** The place of its message among the samples. */
  readonly sample: number;
}

export interface SampleField {
  /** Keys joined with dots. */
  readonly path: string;
  /** The words of its last key in lower case, joined with spaces: `tagName` and `tag_name` both give "tag name". */
  readonly words: string;
  /** 0 in the record itself, 1 in the object around it, and so on. */
  readonly depth: number;
  /** How a template refers to it. Undefined if its key has characters that a template cannot hold. */
  readonly reference: string | undefined;
  /** One for each record. Undefined where it is missing, null or empty. */
  readonly values: readonly (Scalar | undefined)[];
  /** Its distinct values. */
  readonly texts: readonly string[];
}

export function wordsOf(key: string): string {
  const words = key.slice(-80).split(/[^\p{L}\d]+|(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/u);
  return words.filter(Boolean).join(" ").toLowerCase();
}

export const isNumeric = (text: string): boolean => javaDouble(text) !== undefined && /\d\.?\s*$/.test(text);

/** Calls `visit` for each scalar and list in an object and in the objects inside it. */
export function eachField(
  object: DocumentObject,
  visit: (path: string, key: string, node: Scalar | DocumentNode[]) => void,
  prefix = "",
): void {
  for (const [key, child] of object) {
    if (child instanceof Map) eachField(child, visit, `${prefix}${key}.`);
    else visit(prefix + key, key, child);
  }
}

/** The scalars of the records themselves, and then those of the objects around them. Lists are not entered. */
export function fieldsOf(records: readonly SampleRecord[], withOuters = true): SampleField[] {
  const levels = withOuters ? (records[0]?.outers.length ?? 0) : 0;
  const fields: SampleField[] = [];
  for (let depth = 0; depth <= levels; depth++) {
    const objects = records.map(({ node, outers }) => (depth === 0 ? node : outers[depth - 1]));
    const scope = depth > 0 && depth === levels ? "payload" : "row";
    for (const [path, { key, values }] of scalarsOf(objects)) {
      // `{row.…}` would find the inner field of the same name.
      if (scope === "row" && fields.some((inner) => inner.path === path)) continue;
      const texts = [...new Set(values.flatMap((value) => scalarText(value) ?? []))];
      const reference = /^\s|[{}*]|\s$|^$/.test(path) ? undefined : `{${scope}.${path}}`;
      if (texts.length > 0) fields.push({ path, words: wordsOf(key), depth, reference, values, texts });
    }
  }
  return fields;
}

type ScalarColumn = { readonly key: string; readonly values: (Scalar | undefined)[] };

function scalarsOf(objects: readonly (DocumentNode | undefined)[]): Map<string, ScalarColumn> {
  const columns = new Map<string, ScalarColumn>();
  for (const [index, object] of objects.entries()) {
    if (!(object instanceof Map)) continue;
    if (index > 0 && object === objects[index - 1]) {
      for (const { values } of columns.values()) values[index] = values[index - 1];
      continue;
    }
    eachField(object, (path, key, node) => {
      if (!isScalar(node) || node === null || node === "") return;
      if (!columns.has(path) && columns.size < MAX_FIELDS) {
        columns.set(path, { key, values: Array.from(objects, () => undefined) });
      }
      const column = columns.get(path);
      if (column) column.values[index] = node;
    });
  }
  return columns;
}

export const isInEveryRecord = ({ values }: SampleField): boolean => !values.includes(undefined);

/** Names for a sentence: in quotes, and only the first few. */
export function listed(names: readonly string[]): string {
  const shown = names.slice(0, MAX_LISTED).map(quoted).join(", ");
  return names.length > MAX_LISTED ? `${shown} and ${names.length - MAX_LISTED} more` : shown;
}
