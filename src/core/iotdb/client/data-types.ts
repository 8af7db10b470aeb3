import type { Category, DataType } from "../../model/row.ts";
import type { Cell } from "../../model/values.ts";

export const TYPE_CODES: Readonly<Record<DataType, number>> = {
  BOOLEAN: 0,
  INT32: 1,
  INT64: 2,
  FLOAT: 3,
  DOUBLE: 4,
  TEXT: 5,
  TIMESTAMP: 8,
  DATE: 9,
  BLOB: 10,
  STRING: 11,
};

export const CATEGORY_CODES: Readonly<Record<Category, number>> = { TAG: 0, FIELD: 1, ATTRIBUTE: 2 };

/** Null is no point. */
export type NullableCell = Cell | null;

export function isDataType(name: unknown): name is DataType {
  return typeof name === "string" && Object.hasOwn(TYPE_CODES, name);
}
