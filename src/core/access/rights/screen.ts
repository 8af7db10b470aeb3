import { MAX_PROBLEMS } from "../../model/limits.ts";
import type { Message, Source } from "../../model/message.ts";
import type { Output } from "../../model/problem.ts";
import type { Row } from "../../model/row.ts";
import { type Cut, type Permit, pick } from "./permit.ts";

export interface Screened {
  /** The same object, if nothing was refused. */
  readonly output: Output;
  readonly refused: readonly Message[];
}

/** Takes out of the rows what their publishers may not write, and adds a problem for it. */
export function screenRows(output: Output, permitOf: (source: Source) => Permit | undefined): Screened {
  const reasons = new Map<Message, Set<string>>();
  let rows: Row[] | undefined;
  let passed = 0;
  let previous: Row | undefined;
  let cut: Cut | null | undefined;
  for (const row of output.rows) {
    const { source } = row.message;
    if (source !== previous?.message.source || row.shape !== previous.shape) cut = permitOf(source)?.cut(row.shape);
    previous = row;
    if (!cut) {
      if (rows) rows.push(row);
      else passed++;
      continue;
    }
    rows ??= output.rows.slice(0, passed);
    if (cut.kept.length > 0) rows.push({ ...row, shape: cut.shape, values: pick(row.values, cut.kept) });
    const column = firstRefusedReading(row, cut);
    if (column < 0) continue;
    const noted = reasons.get(row.message) ?? new Set();
    if (noted.size < MAX_PROBLEMS) reasons.set(row.message, noted.add(cut.reason(column)));
  }
  if (!rows) return { output, refused: [] };

  const problems = [...reasons].flatMap(([message, noted]) =>
    [...noted].map((reason) => ({ message, cause: "permission" as const, reason })),
  );
  return { output: { rows, problems: [...output.problems, ...problems] }, refused: [...reasons.keys()] };
}

function firstRefusedReading({ values }: Row, { kept }: Cut): number {
  let next = 0;
  return values.findIndex((value, column) => {
    if (kept[next] !== column) return value !== null;
    next++;
    return false;
  });
}
