/** Splits a record into its layout, which repeats from message to message, and its scalars, which change. */
import { MAX_COLUMNS, MAX_NAME_LENGTH } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { type DocumentNode, isScalar, type Scalar } from "../formats/document.ts";

/** The keys that usually hold a record's time. */
export const TIME_KEY = /^(timestamp|ts|time)$/i;
/** The name of a record that is a bare value or a list. */
export const BARE_NAME = "value";

/** One scalar's place in a record. */
export interface Field {
  /** The keys and list positions that lead to it, joined with `_`. */
  readonly name: string;
  /** The same, joined with dots. */
  readonly path: string;
}

/** A list within a record. */
export interface ListField {
  readonly path: string;
  /** The keys that lead to it, as `rows_from` would give them. */
  readonly keys: readonly string[];
  /** Where the fields of each item start, and then where those of the last one end. */
  readonly bounds: readonly number[];
}

/** Keys, and marks for the start and end of each object and list. Equal tokens mean an equal layout. */
export type LayoutToken = string | number;
/** Empty lists and objects hold no scalar, so the limit on measurements does not bound them. */
const MAX_TOKENS = 10 * MAX_COLUMNS;
const [SCALAR, OBJECT, LIST, END] = [0, 1, 2, 3];

/** Adds the record's tokens and scalars to the two lists. It makes no strings, since it runs for every record. */
export function scanRecord(node: DocumentNode, tokens: LayoutToken[], scalars: Scalar[], nameLength = -1): void {
  const isLeaf = isScalar(node);
  // A name that is too long is refused later. There is no point in making thousands of longer ones.
  if (isLeaf || nameLength > MAX_NAME_LENGTH) {
    tokens.push(SCALAR);
    if (scalars.push(isLeaf ? node : null) <= MAX_COLUMNS) return;
    const remedy = "if it holds a list of samples, give its route a rows_from";
    throw new PayloadError(`a row has more than the limit of ${MAX_COLUMNS} measurements; ${remedy}`, "limit");
  }
  if (tokens.length > MAX_TOKENS) {
    throw new PayloadError(`a row has more than the limit of ${MAX_TOKENS} keys, values and brackets`, "limit");
  }
  if (node instanceof Map) {
    tokens.push(OBJECT);
    for (const [key, child] of node) {
      tokens.push(key);
      scanRecord(child, tokens, scalars, nameLength + 1 + key.length);
    }
  } else {
    tokens.push(LIST);
    for (const child of node) scanRecord(child, tokens, scalars, nameLength + 2);
  }
  tokens.push(END);
}

/** The names of a record's scalars, worked out from its tokens. */
export class RecordLayout {
  readonly tokens: readonly LayoutToken[];
  readonly kind: "scalar" | "object" | "list";
  /** One for each scalar, in the order of the payload. */
  readonly fields: Field[] = [];
  /** An outer list comes before the lists inside it. */
  readonly lists: ListField[] = [];
  readonly #indexes = new Map<string, number>();
  #next = 0;

  constructor(tokens: readonly LayoutToken[]) {
    this.tokens = tokens;
    this.kind = tokens[0] === OBJECT ? "object" : tokens[0] === LIST ? "list" : "scalar";
    this.#read(this.kind === "object" ? undefined : { name: BARE_NAME, path: BARE_NAME }, []);
  }

  /** The place of the field at a path, in which `_` may stand for a dot. -1 if there is none. */
  indexOf(path: string): number {
    let index = this.#indexes.get(path);
    if (index === undefined) {
      const joined = path.replaceAll(".", "_");
      index = this.fields.findIndex((field) => field.path === path);
      if (index < 0) index = this.fields.findIndex((field) => field.name === joined);
      this.#indexes.set(path, index);
    }
    return index;
  }

  hasTokens(tokens: readonly LayoutToken[]): boolean {
    const own = this.tokens;
    if (own.length !== tokens.length) return false;
    for (let index = 0; index < own.length; index++) if (own[index] !== tokens[index]) return false;
    return true;
  }

  #read(field: Field | undefined, keys: readonly string[]): void {
    const token = this.tokens[this.#next++];
    if (token === SCALAR && field) {
      this.fields.push(field);
      return;
    }
    const bounds = [this.fields.length];
    if (token === LIST) this.lists.push({ path: field?.path ?? "", keys, bounds });
    for (let index = 0; this.tokens[this.#next] !== END; index++) {
      const key = String(token === LIST ? index : this.tokens[this.#next++]);
      const child = field ? { name: `${field.name}_${key}`, path: `${field.path}.${key}` } : { name: key, path: key };
      this.#read(child, token === LIST ? keys : [...keys, key]);
      bounds.push(this.fields.length);
    }
    this.#next++;
  }
}
