/** The cases in which IoTDB gives no error if a cached type is out of date, and stores the value badly. */
import type { Message } from "../../model/message.ts";
import type { DataType, Row, Value } from "../../model/row.ts";
import { type Cell, type Inference, inferType } from "../../model/values.ts";
import type { KnownSeries } from "./schema-cache.ts";

/** How long a cached FLOAT type is used without asking IoTDB again. */
const FLOAT_CACHE_MS = 60_000;
/** How long a cached answer may decide about older messages without asking IoTDB again. */
const ANSWER_CACHE_MS = 30_000;
/** For a batch this large, an answer also covers messages that arrived just after it. That saves a round trip. */
const BUSY_ROWS = 1000;
const BUSY_GRACE_MS = 2000;

/** For how long after an answer the messages of a batch of this size are still covered by it. */
export function graceMsFor(rows: number): number {
  return rows >= BUSY_ROWS ? BUSY_GRACE_MS : 0;
}

export function isRecentAnswer(answeredAt: number, now: number): boolean {
  return Math.abs(now - answeredAt) <= ANSWER_CACHE_MS;
}

/** Whether an answer that covers the arrivals before `time` may decide about a message. It never may for a replay. */
export function arrivedBefore({ replayOf, receivedAt }: Message, time: number): boolean {
  return replayOf === undefined && receivedAt < time;
}

/** If the series is a DOUBLE by now, it would get a rounded value. */
export function isOldFloat({ type, at }: KnownSeries, now: number): boolean {
  return type === "FLOAT" && Math.abs(now - at) > FLOAT_CACHE_MS;
}

/** People delete a series that became TEXT by accident, and it would be created as TEXT again. */
export function mayBeTextByAccident(
  { type }: KnownSeries,
  { shape, values }: Row,
  index: number,
  inference: Inference,
): boolean {
  if (type !== "TEXT" || shape.types[index] === "TEXT") return false;
  return (inferType(values[index] ?? null, shape.verbatim, inference) ?? "TEXT") !== "TEXT";
}

/**
 * Whether a series that has become TEXT would get the text that the device sent, if IoTDB converts this cell.
 * It would not for "007" or 7 in a DOUBLE column: both would be stored as "7.0".
 */
export function keepsItsText(value: Value, cell: Cell, type: DataType): boolean {
  switch (type) {
    case "TEXT":
    case "STRING":
      return true;
    case "BOOLEAN":
    case "INT32":
    case "INT64":
      return value === cell || value === String(cell);
    case "DOUBLE": {
      // Java writes ".0" after a whole number, and an exponent outside this range.
      const size = Math.abs(cell as number);
      return size >= 1e-3 && size < 1e7 && !Number.isInteger(size) && (value === cell || value === String(cell));
    }
    default:
      return false;
  }
}
