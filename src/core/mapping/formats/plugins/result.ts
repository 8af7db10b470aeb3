/** Checks what a plug-in returned, and copies it into plain data. Runs on the plug-in's thread. */
import { excerpt, MAX_COLUMNS, MAX_PROBLEMS, MAX_ROWS, quoted } from "../../../model/limits.ts";
import { compactInteger } from "../../../model/numbers.ts";
import { type Category, DATA_TYPES, type DataType, type Value } from "../../../model/row.ts";
import type { Layout, Outcome, PlainRow } from "./protocol.ts";

/** Its message completes "returned …". */
class Nonsense extends Error {}

type Fields = Readonly<Record<string, unknown>>;

function isRecord(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !(Symbol.iterator in value);
}

function shown(value: unknown): string {
  if (typeof value === "string") return quoted(value);
  if (Array.isArray(value)) return "a list";
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return excerpt(String(value));
  return value.constructor === Object ? "an object" : `a ${value.constructor?.name ?? "bare object"}`;
}

function wrong(field: string, value: unknown, expected: string): Nonsense {
  return new Nonsense(`a row whose ${field} is ${shown(value)}; it must be ${expected}`);
}

function text(field: string, value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw wrong(field, value, "some text");
}

function list(field: string, value: unknown, length?: number): unknown[] {
  if (!Array.isArray(value)) throw wrong(field, value, "a list");
  if (value.length > MAX_COLUMNS) throw new Nonsense(`a row with more than the limit of ${MAX_COLUMNS} ${field}`);
  if (length === undefined || value.length === length) return Array.from(value);
  throw new Nonsense(`a row with ${length} measurements but ${value.length} ${field}`);
}

function record(field: string, value: unknown): Fields {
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

function treeColumns(row: Fields): [Layout, unknown[]] {
  const device = text("device", row.device);
  const names = list("measurements", row.measurements).map((name) => text("measurement", name));
  const types = row.datatypes ? list("datatypes", row.datatypes, names.length).map(dataType) : [];
  return [{ device, aligned: row.aligned === true, names, types }, list("values", row.values, names.length)];
}

function tableColumns(row: Fields): [Layout, unknown[]] {
  const declared = new Map(Object.entries(record("datatypes", row.datatypes ?? {})));
  const group = (category: Category, field: string, value: unknown) =>
    Object.entries(record(field, value)).map(([name, value]) => ({ category, name, value }));
  const columns = [
    ...group("TAG", "tags", row.tags ?? {}),
    ...group("ATTRIBUTE", "attributes", row.attributes ?? {}),
    ...group("FIELD", "fields", row.fields),
  ];
  const layout = {
    database: text("database", row.database),
    table: text("table", row.table),
    names: columns.map(({ name }) => name),
    categories: columns.map(({ category }) => category),
    types: columns.map(({ category, name }) => (category === "FIELD" ? dataType(declared.get(name)) : "STRING")),
  };
  return [layout, columns.map(({ value }) => value)];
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
  readonly #layouts = new Map<string, Layout>();

  /** A bad row or value costs only itself. */
  read(result: unknown): Outcome {
    const outcome: Outcome = { rows: [], faults: [] };
    const rows = Array.isArray(result) ? result : result === null ? [] : [result];
    if (rows.length > MAX_ROWS) return { rows: [], faults: [`returned more than the limit of ${MAX_ROWS} rows`] };
    const fault = (what: string): void => {
      if (outcome.faults.length < MAX_PROBLEMS) outcome.faults.push(`returned ${what}`);
    };
    for (const row of rows) {
      try {
        outcome.rows.push(this.#row(row, fault));
      } catch (error) {
        if (!(error instanceof Nonsense)) throw error;
        fault(error.message);
      }
    }
    return outcome;
  }

  #row(row: unknown, fault: (what: string) => void): PlainRow {
    if (!isRecord(row)) throw new Nonsense(`${shown(row)} in place of a row; return a list of rows, or null for none`);
    const [layout, given] = row.table === undefined ? treeColumns(row) : tableColumns(row);
    const readings = "table" in layout ? given.filter((_, index) => layout.categories[index] === "FIELD") : given;
    // What reading past the end of a short payload gives, which would otherwise vanish without a trace.
    if (readings.length > 0 && readings.every((value) => value === undefined))
      throw new Nonsense("a row whose values are all undefined");
    const values = given.map((value, index) => {
      const plain = plainValue(value);
      if (plain === undefined) fault(`${shown(value)} as the value of ${shown(layout.names[index])}`);
      return plain ?? null;
    });
    return { layout: this.#intern(layout), time: time(row.timestamp), values };
  }

  #intern(layout: Layout): Layout {
    const key = JSON.stringify(layout);
    if (!this.#layouts.has(key)) this.#layouts.set(key, layout);
    return this.#layouts.get(key) ?? layout;
  }
}
