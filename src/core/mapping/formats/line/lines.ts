import { checkRowCount, quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { type Output, type PayloadError, problemIn } from "../../../model/problem.ts";
import type { Row } from "../../../model/row.ts";
import { payloadText } from "../../../util/text.ts";
import type { FormatContext } from "../contract.ts";
import { refuseBinary } from "../text-records.ts";
import { type Line, parseLine } from "./parse.ts";

/** Undefined for a line with no reading. It throws if the whole line is wrong, and complains if a part is. */
export type RowOfLine = (line: Line, complain: (error: PayloadError) => void) => Row | undefined;

/** Adds a row for each line. A bad line is rejected alone. */
export function addLines(
  bytes: Uint8Array,
  message: Message,
  { budget }: FormatContext,
  output: Output,
  rowOf: RowOfLine,
): void {
  const text = payloadText(bytes);
  const lines = text.split(text.includes("\n") ? "\n" : "\r");
  checkRowCount(lines.at(-1) === "" ? lines.length - 1 : lines.length);
  for (const [index, untrimmed] of lines.entries()) {
    const written = untrimmed.trim();
    if (written === "" || written.startsWith("#")) continue;
    const complain = (error: unknown): void => {
      budget.spendOnProblem();
      output.problems.push(problemIn(message, `line ${index + 1} (${quoted(written)})`, error));
    };
    try {
      const row = rowOf(parseLine(written), complain);
      if (row) output.rows.push(row);
    } catch (error) {
      complain(error);
    }
  }
  if (output.rows.length === 0) refuseBinary(text);
}
