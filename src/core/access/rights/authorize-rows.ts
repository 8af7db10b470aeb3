import { MAX_PROBLEMS } from "../../model/limits.ts";
import type { Message, MessageOrigin } from "../../model/message.ts";
import type { Output } from "../../model/problem.ts";
import type { Row } from "../../model/row.ts";
import { type AllowedPart, pick, type WritePermission } from "./permission.ts";

export interface AuthorizedRows {
  /** The same object, if nothing was refused. */
  readonly output: Output;
  readonly refused: readonly Message[];
}

/** Takes out of the rows what their publishers may not write, and adds a problem for it. */
export function removeForbiddenRows(
  output: Output,
  permissionOf: (origin: MessageOrigin) => WritePermission | undefined,
): AuthorizedRows {
  const reasons = new Map<Message, Set<string>>();
  let rows: Row[] | undefined;
  let passed = 0;
  let previous: Row | undefined;
  let part: AllowedPart | null | undefined;
  for (const row of output.rows) {
    const { origin } = row.message;
    if (origin !== previous?.message.origin || row.shape !== previous.shape)
      part = permissionOf(origin)?.allowedPart(row.shape);
    previous = row;
    if (!part) {
      if (rows) rows.push(row);
      else passed++;
      continue;
    }
    rows ??= output.rows.slice(0, passed);
    if (part.kept.length > 0) rows.push({ ...row, shape: part.shape, values: pick(row.values, part.kept) });
    const column = firstRefusedReading(row, part);
    if (column < 0) continue;
    const noted = reasons.get(row.message) ?? new Set();
    if (noted.size < MAX_PROBLEMS) reasons.set(row.message, noted.add(part.reason(column)));
  }
  if (!rows) return { output, refused: [] };

  const problems = [...reasons].flatMap(([message, noted]) =>
    [...noted].map((reason) => ({ message, cause: "permission" as const, reason })),
  );
  return { output: { rows, problems: [...output.problems, ...problems] }, refused: [...reasons.keys()] };
}

function firstRefusedReading({ values }: Row, { kept }: AllowedPart): number {
  let next = 0;
  return values.findIndex((value, column) => {
    if (kept[next] !== column) return value !== null;
    next++;
    return false;
  });
}
