import type { Notice } from "../../model/notice.ts";
import { targetOf } from "../../model/row.ts";
import { mayBeRounded, roundingNotice } from "../../model/values.ts";
import type { Tablet } from "./tablet.ts";

/** A notice for each message of which these tablets hold an integer that its series has rounded. */
export function roundingNotices(tablets: readonly Tablet[]): Notice[] {
  const notices: Notice[] = [];
  for (const { shape, rows, columns } of tablets) {
    for (const { name, type, cells } of columns) {
      if (type !== "DOUBLE" && type !== "FLOAT") continue;
      for (let index = 0; index < cells.length; index++) {
        const row = mayBeRounded(cells[index] ?? null, type) ? rows[index] : undefined;
        if (!row || notices.at(-1)?.message === row.message) continue;
        const notice = roundingNotice(
          `${targetOf(shape)}.${name}`,
          row.values[row.shape.names.indexOf(name)] ?? null,
          type,
        );
        if (notice) notices.push({ message: row.message, ...notice });
      }
    }
  }
  return notices;
}
