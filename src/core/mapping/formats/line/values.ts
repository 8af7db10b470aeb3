/** How a line spells its values and its time. */
import { quoted } from "../../../model/limits.ts";
import { compactInteger, javaDouble, NOT_FINITE, numberValue } from "../../../model/numbers.ts";
import { PayloadError } from "../../../model/problem.ts";
import type { DataType } from "../../../model/row.ts";
import type { LinePair } from "./parse.ts";

export const TIME = /^-?\d+(\.\d+)?$/;
const BOOLEAN = /^(?:t|true|f|false)$/i;
const INTEGER = /^([+-]?\d{1,40})(i32|i|u)$/;

type FieldValue = string | number | bigint | boolean;

/** A field's value, with the type that its spelling declares. Undefined for no reading. Throws PayloadError. */
export function readField({
  key,
  text,
  inner,
}: Omit<LinePair, "ambiguous">): [value: FieldValue, type: DataType] | undefined {
  if (inner !== undefined) return [inner, "TEXT"];
  const number = numberValue(text);
  if (typeof number === "number") return [number, "DOUBLE"];
  if (BOOLEAN.test(text)) return [/^t/i.test(text), "BOOLEAN"];
  if (NOT_FINITE.test(text)) return undefined;
  const [, digits, suffix] = INTEGER.exec(text) ?? [];
  if (digits) return [compactInteger(BigInt(digits)), suffix === "i32" ? "INT32" : "INT64"];
  const isFloat = text.endsWith("f");
  const spelt = isFloat ? text.slice(0, -1) : text;
  if (javaDouble(spelt) !== undefined) return [spelt, isFloat ? "FLOAT" : "DOUBLE"];
  const remedy = text.startsWith('"') ? "its quote is not closed" : "text needs double quotes";
  throw new PayloadError(`the field ${quoted(key)} holds ${quoted(text)}, which is no number or boolean; ${remedy}`);
}
