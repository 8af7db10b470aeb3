/** The `line` format: IoTDB's line protocol and InfluxDB's, into the table model. */

import { quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { columnName, tableName } from "../../../model/names.ts";
import { type Output, PayloadError } from "../../../model/problem.ts";
import type { Category, DataType, Time, Value } from "../../../model/row.ts";
import { tableShape } from "../../../model/shapes.ts";
import { epochTime } from "../../../model/time.ts";
import type { FormatContext, RowFormat } from "../contract.ts";
import { addLines } from "./lines.ts";
import type { Line, LinePair } from "./parse.ts";
import { lineSpans } from "./spans.ts";
import { readField, TIME } from "./values.ts";

export const line: RowFormat = {
  kind: "rows",
  name: "line",
  model: "table",
  options: ["time_unit", "decode"],
  read: readLines,
  findSpans: lineSpans,
};

function readLines(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void {
  const database = tableName(/[^/]+/.exec(message.origin.topic)?.[0] ?? "");
  addLines(bytes, message, context, output, (parsed, complain) => {
    const time = parsed.time === undefined ? context.arrivalTime(message) : readTime(parsed.time, context);
    const { values, ...columns } = readColumns(parsed, complain);
    if (columns.categories.at(-1) !== "FIELD") return undefined;
    const shape = tableShape({ database, table: tableName(parsed.table), ...columns, verbatim: true });
    return { message, shape, time, values };
  });
}

function readTime(text: string, { precision, timeUnit = precision }: FormatContext): Time {
  const time = TIME.test(text) ? epochTime(text, timeUnit, precision) : undefined;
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
