/** Checks what a plug-in returned, and copies it into plain data. Runs on the plug-in's thread. */
import { excerpt, MAX_COLUMNS, MAX_PROBLEMS, MAX_ROWS, quoted } from "../../../model/limits.ts";
import { compactInteger } from "../../../model/numbers.ts";
import { type Category, DATA_TYPES, type DataType, type Value } from "../../../model/row.ts";
import type { PlainRow, PluginResult, PluginShape } from "./protocol.ts";

/** Its message completes "returned …". */
class InvalidResult extends Error {}

type UnknownObject = Readonly<Record<string, unknown>>;

function isRecord(value: unknown): value is UnknownObject {
  return typeof value === "object" && value !== null && !(Symbol.iterator in value);
}

function shown(value: unknown): string {
  if (typeof value === "string") return quoted(value);
  if (Array.isArray(value)) return "a list";
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return excerpt(String(value));
  return value.constructor === Object ? "an object" : `a ${value.constructor?.name ?? "bare object"}`;
}

function wrong(field: string, value: unknown, expected: string): InvalidResult {
  return new InvalidResult(`a row whose ${field} is ${shown(value)}; it must be ${expected}`);
}

function text(field: string, value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw wrong(field, value, "some text");
}

function list(field: string, value: unknown, length?: number): unknown[] {
  if (!Array.isArray(value)) throw wrong(field, value, "a list");
  if (value.length > MAX_COLUMNS) throw new InvalidResult(`a row with more than the limit of ${MAX_COLUMNS} ${field}`);
  if (length === undefined || value.length === length) return Array.from(value);
  throw new InvalidResult(`a row with ${length} measurements but ${value.length} ${field}`);
}

function record(field: string, value: unknown): UnknownObject {
  if (isRecord(value)) return value;
  throw wrong(field, value, "a plain object");
}

function dataType(value: unknown): DataType | undefined {
  const type = DATA_TYPES.find((known) => known === value);
  if (type || value === undefined || value === null) return type;
  throw wrong("data type", value, `one of ${DATA_TYPES.join(", ")}`);
}

function time(value: unknown): PlainRow["time"] {
  if (value === undefined || value === null) return undefined;
  if (typeof value === "bigint") return compactInteger(value);
  if (typeof value === "number" && Number.isInteger(value)) return compactInteger(BigInt(value));
  if (value instanceof Date && !Number.isNaN(value.getTime())) return new Date(value);
  throw wrong("timestamp", value, "a whole number, a bigint or a valid Date");
}

function treeColumns(row: UnknownObject): [PluginShape, unknown[]] {
  const device = text("device", row.device);
  const names = list("measurements", row.measurements).map((name) => text("measurement", name));
  const types = row.datatypes ? list("datatypes", row.datatypes, names.length).map(dataType) : [];
  return [{ device, aligned: row.aligned === true, names, types }, list("values", row.values, names.length)];
}

function tableColumns(row: UnknownObject): [PluginShape, unknown[]] {
  const declared = new Map(Object.entries(record("datatypes", row.datatypes ?? {})));
  const group = (category: Category, field: string, value: unknown) =>
    Object.entries(record(field, value)).map(([name, value]) => ({ category, name, value }));
  const columns = [
    ...group("TAG", "tags", row.tags ?? {}),
    ...group("ATTRIBUTE", "attributes", row.attributes ?? {}),
    ...group("FIELD", "fields", row.fields),
  ];
  const shape = {
    database: text("database", row.database),
    table: text("table", row.table),
    names: columns.map(({ name }) => name),
    categories: columns.map(({ category }) => category),
    types: columns.map(({ category, name }) => (category === "FIELD" ? dataType(declared.get(name)) : "STRING")),
  };
  return [shape, columns.map(({ value }) => value)];
}

/** Undefined for what cannot be a value. */
function plainValue(value: unknown): Value | undefined {
  switch (typeof value) {
    case "string":
    case "number":
    case "bigint":
    case "boolean":
      return value;
    case "undefined":
      return null;
    default:
      return value instanceof Uint8Array ? new Uint8Array(value) : value === null ? null : undefined;
  }
}

/** Reads the results of one batch. */
export class ResultReader {
  readonly #shapes = new Map<string, PluginShape>();

  /** A bad row or value is reported, and the rest is kept. */
  read(result: unknown): PluginResult {
    const formatted: PluginResult = { rows: [], faults: [] };
    const rows = Array.isArray(result) ? result : result === null ? [] : [result];
    if (rows.length > MAX_ROWS) return { rows: [], faults: [`returned more than the limit of ${MAX_ROWS} rows`] };
    const fault = (what: string): void => {
      if (formatted.faults.length < MAX_PROBLEMS) formatted.faults.push(`returned ${what}`);
    };
    for (const row of rows) {
      try {
        formatted.rows.push(this.#row(row, fault));
      } catch (error) {
        if (!(error instanceof InvalidResult)) throw error;
        fault(error.message);
      }
    }
    return formatted;
  }

  #row(row: unknown, fault: (what: string) => void): PlainRow {
    if (!isRecord(row))
      throw new InvalidResult(`${shown(row)} in place of a row; return a list of rows, or null for none`);
    const [shape, given] = row.table === undefined ? treeColumns(row) : tableColumns(row);
    const readings = "table" in shape ? given.filter((_, index) => shape.categories[index] === "FIELD") : given;
    // Reading past the end of a short payload gives undefined. Such a row must not be dropped silently.
    if (readings.length > 0 && readings.every((value) => value === undefined))
      throw new InvalidResult("a row whose values are all undefined");
    const values = given.map((value, index) => {
      const plain = plainValue(value);
      if (plain === undefined) fault(`${shown(value)} as the value of ${shown(shape.names[index])}`);
      return plain ?? null;
    });
    return { shape: this.#intern(shape), time: time(row.timestamp), values };
  }

  #intern(shape: PluginShape): PluginShape {
    const key = JSON.stringify(shape);
    if (!this.#shapes.has(key)) this.#shapes.set(key, shape);
    return this.#shapes.get(key) ?? shape;
  }
}
