import type { Message } from "../model/message.ts";
import type { NoticeDetails } from "../model/notice.ts";
import type { RejectCause } from "../model/problem.ts";
import { type Category, type DataType, type Precision, type Row, type Time, targetOf } from "../model/row.ts";
import { addTime, fromMillis, timeText } from "../model/time.ts";
import { type Cell, convertValue, type Inference, inferType, TypeMismatch } from "../model/values.ts";
import { createMapper, type MapperParts } from "./mapper.ts";
import type { MappingContext } from "./options.ts";

export interface ExplainRequest {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly clientId?: string | undefined;
  readonly username?: string | undefined;
  /** The server's; ms if it is not known. */
  readonly precision?: Precision | undefined;
}

export interface ExplainedPoint {
  /** A whole path, or `database.table.column`. */
  readonly series: string;
  /** The type of a new series. One that exists keeps its own. */
  readonly type: DataType;
  /** Only in a table. */
  readonly category?: Category;
  readonly value: string;
}

export interface ExplainedRow {
  readonly model: "tree" | "table";
  /** The device, or `database.table`. */
  readonly target: string;
  /** In the server's precision. It is text because JSON's readers round 64-bit numbers. */
  readonly time: string;
  /** The same in ISO 8601. */
  readonly date: string;
  readonly timeFrom: "payload" | "arrival";
  readonly points: readonly ExplainedPoint[];
}

/** What a message would become, as plain JSON. */
export interface Explanation {
  readonly topic: string;
  /** Null if no route matches. */
  readonly route: string | null;
  readonly formatter: string;
  readonly precision: Precision;
  /** "rejected" is wholly or in part: the rows are stored all the same. */
  readonly outcome: "stored" | "rejected" | "ignored";
  readonly rows: readonly ExplainedRow[];
  readonly problems: readonly { readonly cause: RejectCause; readonly reason: string }[];
  readonly notices: readonly NoticeDetails[];
  /** How many records `keep_if` left out. */
  readonly filteredRecords: number;
}

/** Runs one message through a mapper of its own and the writer's typing, as if IoTDB were empty. Changes nothing. */
export async function explain(
  context: MappingContext,
  parts: MapperParts,
  request: ExplainRequest,
): Promise<Explanation> {
  const { topic, payload, clientId = "client", username = "user", precision = "ms" } = request;
  const message: Message = {
    seq: Number.MAX_SAFE_INTEGER,
    source: { topic, clientId, username, realm: "gateway", forbidden: false },
    payload,
    qos: 1,
    receivedAt: Math.floor(context.runtime.clock.now()),
    sharesTime: false,
    replayOf: undefined,
  };
  const mapper = createMapper(context, parts);
  const output = await mapper.map([message], precision);
  const schema = new EmptyIotdb(context.settings, precision);
  const arrivals = arrivalTimes(output.rows, fromMillis(message.receivedAt, precision));
  const rows = output.rows
    .map((row) => schema.store(row, arrivals.has(row.time) ? "arrival" : "payload"))
    .filter(({ points }) => points.length > 0);
  const problems = [...output.problems.map(({ cause, reason }) => ({ cause, reason })), ...schema.mismatches];
  const { name = null, formatter } = mapper.routeOf(topic);
  const outcome = problems.length > 0 ? "rejected" : rows.length > 0 ? "stored" : "ignored";
  const notices = output.notices.map(({ kind, text, remedy }) => ({ kind, text, remedy }));
  const filteredRecords = output.filtered[0]?.records ?? 0;
  return { topic, route: name, formatter, precision, outcome, rows, problems, notices, filteredRecords };
}

/** The arrival time, and the run of times before it over which rows without one are spread. */
function arrivalTimes(rows: readonly Row[], arrival: Time): Set<Time> {
  const used = new Set(rows.map(({ time }) => time));
  const times = new Set<Time>();
  for (let time = arrival; used.has(time); time = addTime(time, -1)) times.add(time);
  return times;
}

/** Stands in for IoTDB: a series gets its type from its first value. */
class EmptyIotdb {
  readonly mismatches: { cause: RejectCause; reason: string }[] = [];
  readonly #types = new Map<string, DataType>();
  readonly #inference: Inference;
  readonly #precision: Precision;

  constructor(inference: Inference, precision: Precision) {
    this.#inference = inference;
    this.#precision = precision;
  }

  store(row: Row, timeFrom: ExplainedRow["timeFrom"]): ExplainedRow {
    const { shape, time } = row;
    return {
      model: shape.model,
      target: targetOf(shape),
      time: String(time),
      date: timeText(time, this.#precision),
      timeFrom,
      points: shape.names.flatMap((_, column) => this.#point(row, column) ?? []),
    };
  }

  #point({ shape, values }: Row, column: number): ExplainedPoint | undefined {
    const series = `${targetOf(shape)}.${shape.names[column]}`;
    const value = values[column] ?? null;
    const type = this.#types.get(series) ?? shape.types[column] ?? inferType(value, shape.verbatim, this.#inference);
    const cell = type ? convertValue(value, type, shape.verbatim, this.#precision) : null;
    if (cell instanceof TypeMismatch) this.mismatches.push({ cause: "type", reason: `${series} ${cell.reason}` });
    if (type === undefined || cell === null || cell instanceof TypeMismatch) return undefined;
    this.#types.set(series, type);
    const category = shape.model === "table" ? shape.categories[column] : undefined;
    return { series, type, ...(category && { category }), value: cellText(cell, type) };
  }
}

function cellText(cell: Cell, type: DataType): string {
  if (cell instanceof Uint8Array) return `X'${cell.toHex().toUpperCase()}'`;
  return type === "DATE" ? String(cell).replace(/(\d\d)(\d\d)$/, "-$1-$2") : String(cell);
}
