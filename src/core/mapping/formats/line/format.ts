/** The `line` format: IoTDB's line protocol and InfluxDB's, into the table model. */

import { checkRowCount, quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { columnName, tableName } from "../../../model/names.ts";
import { compactInteger, javaDouble, NOT_FINITE, numberValue } from "../../../model/numbers.ts";
import { type Output, PayloadError, problemIn } from "../../../model/problem.ts";
import type { Category, DataType, Time, Value } from "../../../model/row.ts";
import { tableShape } from "../../../model/shapes.ts";
import { epochTime } from "../../../model/time.ts";
import { payloadText } from "../../../util/text.ts";
import { refuseBinary } from "../binary-payloads.ts";
import type { FormatContext, RowFormat } from "../contract.ts";
import { type Line, type LinePair, parseLine } from "./parse.ts";

const BOOLEAN = /^(?:t|true|f|false)$/i;
const INTEGER = /^([+-]?\d{1,40})(i32|i|u)$/;

export const line: RowFormat = {
  kind: "rows",
  name: "line",
  model: "table",
  options: ["time_unit", "decode"],
  read: readLines,
};

function readLines(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void {
  const text = payloadText(bytes);
  const lines = text.split(text.includes("\n") ? "\n" : "\r");
  checkRowCount(lines.at(-1) === "" ? lines.length - 1 : lines.length);
  const database = tableName(/[^/]+/.exec(message.source.topic)?.[0] ?? "");
  for (const [index, untrimmed] of lines.entries()) {
    const written = untrimmed.trim();
    if (written === "" || written.startsWith("#")) continue;
    const complain = (error: unknown): void => {
      context.budget.spendOnProblem();
      output.problems.push(problemIn(message, `line ${index + 1} (${quoted(written)})`, error));
    };
    try {
      const parsed = parseLine(written);
      const time = parsed.time === undefined ? context.arrivalTime(message) : readTime(parsed.time, context);
      const { values, ...columns } = readColumns(parsed, complain);
      if (columns.categories.at(-1) !== "FIELD") continue;
      const shape = tableShape({ database, table: tableName(parsed.table), ...columns, verbatim: true });
      output.rows.push({ message, shape, time, values });
    } catch (error) {
      complain(error);
    }
  }
  if (output.rows.length === 0) refuseBinary(text);
}

function readTime(text: string, { precision, timeUnit = precision }: FormatContext): Time {
  const time = /^-?\d+(\.\d+)?$/.test(text) ? epochTime(text, timeUnit, precision) : undefined;
  if (time !== undefined) return time;
  throw new PayloadError(`after the fields comes ${quoted(text)}, which is not a time in ${timeUnit}`, "time");
}

interface LineColumns {
  readonly names: string[];
  readonly categories: Category[];
  readonly types: DataType[];
  readonly values: Value[];
}

/** Leaves out the pairs that IoTDB does: those that are empty, `null`, or have a second `=`. */
function readColumns({ tags, attributes, fields }: Line, complain: (error: PayloadError) => void): LineColumns {
  const columns: LineColumns = { names: [], categories: [], types: [], values: [] };
  const labels = new Set<string>();
  const add = (pair: LinePair, category: Category): void => {
    const { key, text, ambiguous } = pair;
    if (text === "" || text === "null") return;
    if (ambiguous) {
      complain(new PayloadError(`${quoted(key)} is left out, as its value has a second =; put a backslash before it`));
      return;
    }
    const cell = category === "FIELD" ? readField(pair) : ([text, "STRING"] as const);
    if (!cell) return;
    const name = columnName(key);
    // A table cannot have a tag and a field of one name, but InfluxDB's clients send them.
    columns.names.push(category === "FIELD" && labels.has(name) ? `${name}_` : name);
    if (category !== "FIELD") labels.add(name);
    columns.categories.push(category);
    columns.values.push(cell[0]);
    columns.types.push(cell[1]);
  };
  for (const pair of tags) add(pair, "TAG");
  for (const pair of attributes) add(pair, "ATTRIBUTE");
  for (const pair of fields) add(pair, "FIELD");
  return columns;
}

/** A field's value, with the type that its spelling declares. Undefined for no reading. Throws PayloadError. */
function readField({ key, text, inner }: LinePair): [value: Value, type: DataType] | undefined {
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
