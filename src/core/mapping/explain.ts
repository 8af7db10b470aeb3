import { type Message, newOrigin } from "../model/message.ts";
import type { NoticeDetails } from "../model/notice.ts";
import type { RejectCause } from "../model/problem.ts";
import {
  type Category,
  type DataType,
  type Precision,
  type Row,
  type Shape,
  type Time,
  targetOf,
} from "../model/row.ts";
import { addTime, fromMillis, timeText } from "../model/time.ts";
import {
  type Cell,
  convertValue,
  dateText,
  type Inference,
  inferType,
  roundingNotice,
  TypeMismatch,
} from "../model/values.ts";
import { ByteRange } from "../util/byte-ranges.ts";
import { createMapper, type MapperParts, type RoutingMapper } from "./mapper.ts";
import type { MappingContext } from "./options.ts";

const NOTHING_KNOWN: KnownTypes = { types: [], whyNotAsked: "IoTDB was not asked" };

export interface ExplainRequest {
  readonly topic: string;
  readonly payload: Uint8Array;
  readonly clientId?: string | undefined;
  readonly username?: string | undefined;
  /** By default, now. */
  readonly receivedAt?: number | undefined;
  /** By default the server's, or ms if that is not known. */
  readonly precision?: Precision | undefined;
}

/** What can be found out about IoTDB. It is plain JSON, so that a running gateway can give it to a command. */
export interface KnownTypes {
  /** By series, for those that exist. */
  readonly types: readonly (readonly [series: string, type: DataType])[];
  readonly precision?: Precision | undefined;
  /** If IoTDB itself was not asked: why not. Other series may then exist too. */
  readonly whyNotAsked?: string | undefined;
}

export interface ExplainParts extends MapperParts {
  /** Saves compiling the routes for each message. It must not be the forwarder's. */
  readonly mapper?: RoutingMapper | undefined;
  readonly knownTypes?: ((shapes: readonly Shape[]) => Promise<KnownTypes> | KnownTypes) | undefined;
}

export interface ExplainedPoint {
  /** A whole path, or `database.table.column`. */
  readonly series: string;
  readonly type: DataType;
  /** "iotdb" for a series that exists, "new" for one that does not, and "assumed" if that is not known. */
  readonly typeFrom: "iotdb" | "new" | "assumed";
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
  /** What could not be checked, as sentences. */
  readonly assumptions: readonly string[];
}

/** Runs one message through a mapper and the writer's typing. Changes nothing. */
export async function explain(
  context: MappingContext,
  parts: ExplainParts,
  request: ExplainRequest,
): Promise<Explanation> {
  const { topic, payload, clientId = "client", username = "user", precision = "ms" } = request;
  const message: Message = {
    seq: Number.MAX_SAFE_INTEGER,
    origin: newOrigin(topic, { clientId, username, realm: "gateway" }),
    payload: new ByteRange(payload),
    qos: 1,
    receivedAt: request.receivedAt ?? Math.floor(context.runtime.clock.now()),
    gapBefore: Number.MAX_SAFE_INTEGER,
    sharesTime: false,
    replayOf: undefined,
  };
  const mapper = parts.mapper ?? createMapper(context, parts);
  const output = await mapper.map([message], precision);
  const known = (await parts.knownTypes?.([...new Set(output.rows.map(({ shape }) => shape))])) ?? NOTHING_KNOWN;
  if (request.precision === undefined && known.precision !== undefined && known.precision !== precision) {
    return explain(context, { ...parts, mapper }, { ...request, precision: known.precision });
  }
  const schema = new TrialSchema(context.settings, precision, known);
  const arrivals = arrivalTimes(output.rows, fromMillis(message.receivedAt, precision));
  const rows = output.rows
    .map((row) => schema.store(row, arrivals.has(row.time) ? "arrival" : "payload"))
    .filter(({ points }) => points.length > 0);
  const problems = [...output.problems.map(({ cause, reason }) => ({ cause, reason })), ...schema.mismatches];
  const { name = null, formatter } = mapper.routeOf(topic);
  const outcome = problems.length > 0 ? "rejected" : rows.length > 0 ? "stored" : "ignored";
  const notices = output.notices.map(({ kind, text, remedy }) => ({ kind, text, remedy }));
  if (schema.rounding) notices.push(schema.rounding);
  const filteredRecords = output.filtered[0]?.records ?? 0;
  const assumptions = rows.some(({ points }) => points.some(({ typeFrom }) => typeFrom === "assumed"))
    ? [
        `${known.whyNotAsked}, so the series are assumed to be new. One that exists keeps its type, and may reject a value.`,
      ]
    : [];
  assumptions.push(...describeExceptions(output.rows));
  return { topic, route: name, formatter, precision, outcome, rows, problems, notices, filteredRecords, assumptions };
}

/** One message cannot show what `deadband` and `min_interval` leave out, so this says what they apply to. */
function describeExceptions(rows: readonly Row[]): string[] {
  const rules = [...new Set(rows.flatMap(({ shape }) => shape.exceptions ?? []))];
  if (!rules[0]) return [];
  const { minIntervalMs, maxIntervalMs } = rules[0];
  const deadbands = new Map(rules.flatMap((rule) => [...rule.deadbands]));
  const bands = [...deadbands].map(([name, { digits, places }]) => `${Number(`${digits}e-${places}`)} for ${name}`);
  const parts = [
    minIntervalMs > 0 && `min_interval ${minIntervalMs / 1000} s`,
    bands.length > 0 && `deadband ${bands.join(", ")}`,
    bands.length > 0 && Number.isFinite(maxIntervalMs) && `max_interval ${maxIntervalMs / 1000} s`,
  ].filter(Boolean);
  return [
    `The route leaves out points that are close to the last one sent (${parts.join("; ")}). This message is shown as if it were the first.`,
  ];
}

/** The arrival time, and the run of times before it over which rows without one are spread. */
function arrivalTimes(rows: readonly Row[], arrival: Time): Set<Time> {
  const used = new Set(rows.map(({ time }) => time));
  const times = new Set<Time>();
  for (let time = arrival; used.has(time); time = addTime(time, -1)) times.add(time);
  return times;
}

/** Stands in for IoTDB: a series that exists keeps its type, and a new one gets it from its first value. */
class TrialSchema {
  readonly mismatches: { cause: RejectCause; reason: string }[] = [];
  /** The first integer that its series would round. */
  rounding: NoticeDetails | undefined;
  readonly #existing: ReadonlyMap<string, DataType>;
  readonly #types: Map<string, DataType>;
  readonly #otherwise: "new" | "assumed";
  readonly #inference: Inference;
  readonly #precision: Precision;

  constructor(inference: Inference, precision: Precision, { types, whyNotAsked }: KnownTypes) {
    this.#existing = new Map(types);
    this.#types = new Map(types);
    this.#otherwise = whyNotAsked === undefined ? "new" : "assumed";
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
    this.rounding ??= roundingNotice(series, value, type);
    const category = shape.model === "table" ? shape.categories[column] : undefined;
    const typeFrom = this.#existing.has(series) ? "iotdb" : this.#otherwise;
    return { series, type, typeFrom, ...(category && { category }), value: cellText(cell, type) };
  }
}

function cellText(cell: Cell, type: DataType): string {
  if (cell instanceof Uint8Array) return `X'${cell.toHex().toUpperCase()}'`;
  return type === "DATE" ? dateText(cell) : String(cell);
}
