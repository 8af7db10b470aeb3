/** What a document format decodes to. It is JSON's data model, plus bytes and numbers that keep their spelling. */
import { numberValue } from "../../model/numbers.ts";

/**
 * Text that had no quotes: a word, or a number that `String(n)` would spell differently, such as `nan`, `1.50` or
 * `9007199254740993`. A plain string is text that was in quotes, so "0012" may be an id while 0012 is a number.
 */
export class Unquoted {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A `number` is always finite. */
export type Scalar = null | boolean | number | string | Unquoted | Uint8Array;
/** Keys are in the order in which they were sent. */
export type DocumentObject = Map<string, DocumentNode>;
export type DocumentNode = Scalar | DocumentNode[] | DocumentObject;

const KEYWORDS = new Map<string, boolean | null>([
  ["true", true],
  ["false", false],
  ["null", null],
]);

/** Reads text without quotes as JSON does: as a number, `true`, `false`, `null`, or else a word. */
export function unquotedScalar(word: string): Scalar {
  const keyword = word.length <= 5 && word.charCodeAt(0) > 57 ? KEYWORDS.get(word.toLowerCase()) : undefined;
  if (keyword !== undefined) return keyword;
  const number = numberValue(word);
  return typeof number === "number" ? number : new Unquoted(word);
}

export function isScalar(node: DocumentNode): node is Scalar {
  return typeof node !== "object" || !(node instanceof Map || Array.isArray(node));
}

/** The text of a scalar as it was sent, with bytes in hex. Undefined for null, a list or an object. */
export function scalarText(node: DocumentNode | undefined): string | undefined {
  if (typeof node === "string") return node;
  if (typeof node !== "object") return node === undefined ? undefined : String(node);
  if (node instanceof Unquoted) return node.text;
  return node instanceof Uint8Array ? node.toHex() : undefined;
}

/** The scalar at a path such as `meta.id`. As in a measurement's name, `_` may stand for a dot. */
export function findScalar(node: DocumentNode | undefined, path: string): Scalar | undefined {
  if (node === undefined || isScalar(node)) return undefined;
  const child = (key: string): DocumentNode | undefined =>
    node instanceof Map ? node.get(key) : /^\d+$/.test(key) ? node[Number(key)] : undefined;
  const direct = child(path);
  if (direct !== undefined && isScalar(direct)) return direct;
  for (const { index } of path.matchAll(/[._]/g)) {
    const inner = findScalar(child(path.slice(0, index)), path.slice(index + 1));
    if (inner !== undefined) return inner;
  }
  const joined = child(path.replaceAll(".", "_"));
  return joined !== undefined && isScalar(joined) ? joined : undefined;
}
