/** The `influx` format: InfluxDB's line protocol into the tree model, with the series that Telegraf would write. */

import { quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { deviceBelow, devicePath, measurementName, unquoteName } from "../../../model/names.ts";
import { type Output, PayloadError } from "../../../model/problem.ts";
import type { Time } from "../../../model/row.ts";
import { treeShape } from "../../../model/shapes.ts";
import { epochTime, epochUnit } from "../../../model/time.ts";
import type { FormatContext, RowFormat } from "../contract.ts";
import { addLines } from "./lines.ts";
import type { Line } from "./parse.ts";
import { readField, TIME } from "./values.ts";

export const influx: RowFormat = {
  kind: "rows",
  name: "influx",
  model: "tree",
  options: ["time_unit", "decode"],
  read: readLines,
};

function readLines(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void {
  addLines(bytes, message, context, output, (line) => {
    if (line.attributes.length > 0) throw new PayloadError("it has a space among its fields, or before its tags");
    const device = deviceOf(line, context.devicePrefix);
    context.budget.spend(device.length);
    const time = line.time === undefined ? context.arrivalTime(message) : readTime(line.time, context);
    const cells = line.fields.flatMap((field) => {
      const cell = field.text === "" || field.text === "null" ? undefined : readField(field);
      return cell ? { name: measurementName(field.key), value: cell[0], type: cell[1] } : [];
    });
    if (cells.length === 0) return undefined;
    const [names, types] = [cells.map(({ name }) => name), cells.map(({ type }) => type)];
    const shape = treeShape({ device, names, types, verbatim: true });
    return { message, shape, time, values: cells.map(({ value }) => value) };
  });
}

/** The line's name, and then the value of each tag, in the order of the tags' names. */
function deviceOf({ table, tags }: Line, prefix: string): string {
  const sorted = tags.toSorted((a, b) => (a.key < b.key ? -1 : 1));
  const levels = sorted.map(({ key, text }, index) => {
    // Without the level, the row would go to another device.
    if (text === "") throw new PayloadError(`the tag ${quoted(key)} has no value`, "name");
    if (key === sorted[index - 1]?.key) throw new PayloadError(`the tag ${quoted(key)} appears twice`, "name");
    return unquoteName(text);
  });
  return deviceBelow(devicePath(table, prefix), levels);
}

function readTime(text: string, { precision, timeUnit }: FormatContext): Time {
  if (!TIME.test(text)) throw new PayloadError(`after the fields comes ${quoted(text)}, which is not a time`, "time");
  const unit = timeUnit ?? epochUnit(Number(text));
  const time = unit && epochTime(text, unit, precision);
  if (time !== undefined) return time;
  const remedy = "set the device's clock, or give the route a time_unit";
  throw new PayloadError(`the time ${quoted(text)} is not between 2001 and 2100 in any unit; ${remedy}`, "time");
}
