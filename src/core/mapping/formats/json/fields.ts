import { checkColumnCount, MAX_NAME_LENGTH } from "../../../model/limits.ts";
import { NOT_FINITE } from "../../../model/numbers.ts";
import type { Value } from "../../../model/row.ts";
import { Bare, isScalar, type Json, type Scalar } from "./parse.ts";

/** One scalar within a document. */
export interface Field {
  /** The keys and list positions that lead to it, joined with `_`. */
  readonly name: string;
  /** The same, joined with dots. */
  readonly path: string;
  readonly value: Scalar;
}

/** Every scalar of a document, in the order of the text. A list or scalar at the top is called `name`. */
export function flatten(document: Json, name = ""): Field[] {
  const fields: Field[] = [];
  if (document instanceof Map) for (const [key, value] of document) collect(fields, key, key, value);
  else collect(fields, name, name, document);
  return fields;
}

function collect(fields: Field[], name: string, path: string, json: Json): void {
  if (isScalar(json)) checkColumnCount(fields.push({ name, path, value: json }));
  // The name is refused later; there is no point in making thousands of longer ones.
  else if (name.length > MAX_NAME_LENGTH) checkColumnCount(fields.push({ name, path, value: null }));
  else for (const [key, value] of json.entries()) collect(fields, `${name}_${key}`, `${path}.${key}`, value);
}

/** A scalar as a reading. */
export function scalarValue(scalar: Scalar): Value {
  if (!(scalar instanceof Bare)) return scalar;
  return scalar.text.length <= 4 && NOT_FINITE.test(scalar.text) ? null : scalar.text;
}
