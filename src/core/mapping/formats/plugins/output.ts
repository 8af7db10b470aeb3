import type { Message } from "../../../model/message.ts";
import { columnName, devicePath, measurementName, tableName } from "../../../model/names.ts";
import { type Output, problemIn } from "../../../model/problem.ts";
import type { Shape, Time } from "../../../model/row.ts";
import { tableShape, treeShape } from "../../../model/shapes.ts";
import { fromMillis } from "../../../model/time.ts";
import type { FormatContext } from "../contract.ts";
import type { PlainRow, PluginResult, PluginShape } from "./protocol.ts";

function shapeOf(shape: PluginShape, prefix: string): Shape {
  if ("device" in shape)
    return treeShape({
      ...shape,
      device: devicePath(shape.device, prefix),
      names: shape.names.map(measurementName),
    });
  const [database, table] = [tableName(shape.database), tableName(shape.table)];
  return tableShape({ ...shape, database, table, names: shape.names.map(columnName) });
}

function timeOf({ time }: PlainRow, message: Message, context: FormatContext): Time {
  return time instanceof Date ? fromMillis(time.getTime(), context.precision) : (time ?? context.arrivalTime(message));
}

/** Turns what the plug-in `name` made of each message into rows and problems. */
export function addResults(
  name: string,
  messages: readonly Message[],
  results: readonly PluginResult[],
  context: FormatContext,
  output: Output,
): void {
  const shapes = new Map<PluginShape, Shape>();
  for (const [index, { rows, faults }] of results.entries()) {
    const message = messages[index] as Message;
    for (const fault of faults) output.problems.push({ message, cause: "plugin", reason: `plug-in ${name} ${fault}` });
    for (const row of rows) {
      try {
        const shape = shapes.get(row.shape) ?? shapeOf(row.shape, context.devicePrefix);
        shapes.set(row.shape, shape);
        output.rows.push({ message, shape, time: timeOf(row, message, context), values: row.values });
      } catch (error) {
        output.problems.push(problemIn(message, `plug-in ${name}`, error));
      }
    }
  }
}
