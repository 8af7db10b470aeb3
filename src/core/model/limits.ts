import { PayloadError } from "./problem.ts";

/** Arrays and objects inside one another. */
export const MAX_NESTING = 64;
export const MAX_ROWS = 100_000;
/** Measurements or columns in one row. */
export const MAX_COLUMNS = 10_000;
/** Values, lists and objects that a format may decode from one payload. One byte may be enough for each. */
export const MAX_ITEMS = 500_000;
/** Characters in one path level, measurement, table or column name. */
export const MAX_NAME_LENGTH = 255;
export const MAX_PATH_LEVELS = 64;
/** Characters in a tag that a route fills in. */
export const MAX_TAG_LENGTH = 1024;
/** Problems that are listed for one message. Any more are only counted. */
export const MAX_PROBLEMS = 20;

export function checkRowCount(rows: number): void {
  if (rows <= MAX_ROWS) return;
  throw new PayloadError(`the message has more than the limit of ${MAX_ROWS} rows; send smaller batches`, "limit");
}

export function checkItemCount(items: number): void {
  if (items <= MAX_ITEMS) return;
  throw new PayloadError(`the message has more than the limit of ${MAX_ITEMS} values; send smaller batches`, "limit");
}

export function checkColumnCount(columns: number): void {
  if (columns <= MAX_COLUMNS) return;
  throw new PayloadError(`a row has more than the limit of ${MAX_COLUMNS} measurements`, "limit");
}

/** A device's text, cut to a length that suits a reason. */
export function excerpt(text: string, length = 60): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** A device's text as a reason shows it: cut short, in quotes, with control characters escaped. */
export function quoted(text: string): string {
  return JSON.stringify(excerpt(text));
}
