import type { Message } from "../../../model/message.ts";
import { columnName, devicePath, measurementName, tableName } from "../../../model/names.ts";
import { type Output, problemIn } from "../../../model/problem.ts";
import type { Shape, Time } from "../../../model/row.ts";
import { tableShape, treeShape } from "../../../model/shapes.ts";
import { fromMillis } from "../../../model/time.ts";
import type { FormatContext } from "../contract.ts";
import type { Layout, Outcome, PlainRow } from "./protocol.ts";

function shapeOf(layout: Layout, prefix: string): Shape {
  if ("device" in layout)
    return treeShape({
      ...layout,
      device: devicePath(layout.device, prefix),
      names: layout.names.map(measurementName),
    });
  const [database, table] = [tableName(layout.database), tableName(layout.table)];
  return tableShape({ ...layout, database, table, names: layout.names.map(columnName) });
}

function timeOf({ time }: PlainRow, message: Message, context: FormatContext): Time {
  return time instanceof Date ? fromMillis(time.getTime(), context.precision) : (time ?? context.arrivalTime(message));
}

/** Turns what the plug-in `name` made of each message into rows and problems. */
export function addOutcomes(
  name: string,
  messages: readonly Message[],
  outcomes: readonly Outcome[],
  context: FormatContext,
  output: Output,
): void {
  const shapes = new Map<Layout, Shape>();
  for (const [index, message] of messages.entries()) {
    const { rows = [], faults = [] } = outcomes[index] ?? {};
    for (const fault of faults) output.problems.push({ message, cause: "plugin", reason: `plug-in ${name} ${fault}` });
    for (const row of rows) {
      try {
        const shape = shapes.get(row.layout) ?? shapeOf(row.layout, context.devicePrefix);
        shapes.set(row.layout, shape);
        output.rows.push({ message, shape, time: timeOf(row, message, context), values: row.values });
      } catch (error) {
        output.problems.push(problemIn(message, `plug-in ${name}`, error));
      }
    }
  }
}
