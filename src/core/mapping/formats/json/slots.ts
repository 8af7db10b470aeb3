/** Works out, from a payload that the general path has read, what each of its scalars is for. */

import { MAX_NAME_LENGTH } from "../../../model/limits.ts";
import type { Job } from "../../routes/job.ts";
import { findField } from "../../routes/patterns.ts";
import type { Placement } from "../../routes/placement.ts";
import { type Field, flatten } from "./fields.ts";
import type { FlatRow } from "./flat.ts";
import type { Trace } from "./format.ts";
import type { JsonObject } from "./parse.ts";
import { fieldTime } from "./times.ts";

/**
 * "timestamp" is that of IoTDB's form. In other JSON the value decides whether a field such as `ts` is the time,
 * so a slot expects it to be "a time" or "no time".
 */
export type Clock = "timestamp" | "a time" | "no time";

/** A scalar that differs from message to message. */
export interface Slot {
  /** Its bytes in the sample payload. */
  readonly start: number;
  readonly end: number;
  /** Its place among the row's values, or -1. */
  readonly column: number;
  /** It names the device, table or a tag. */
  readonly isKey: boolean;
  readonly clock: Clock | undefined;
}

interface Roles {
  readonly fields: readonly Field[];
  /** The fields that were offered to the route as measurements. */
  readonly readings: readonly Field[];
  readonly keys: readonly (Field | undefined)[];
  /** Fields that another payload must repeat exactly. */
  readonly fixed: ReadonlySet<Field>;
  readonly clock?: { readonly field: Field; readonly kind: Clock } | undefined;
}

/** A key with its colon, or a scalar. */
const TOKEN = /"(?:[^"\\]|\\.)*"(\s*:)?|[\w.+-]+/g;

/** Undefined for a payload that only the general path can read. */
export function findSlots(job: Job, trace: Trace): Slot[] | undefined {
  const spans = scalarSpans(job.message.payload);
  const roles = spans && ("object" in trace ? iotdbRoles(job, trace.object) : flatRoles(job, trace));
  if (!roles || roles.fields.length !== spans.length) return undefined;
  if (roles.fields.some(({ name }) => name.length > MAX_NAME_LENGTH)) return undefined;
  const keys = [...roles.keys, ...job.match.route.payloadFields.map((name) => findField(roles.fields, name))];
  const columns = columnsOf(roles.readings, trace.placement);
  return spans.flatMap(([start, end], index) => {
    const field = roles.fields[index];
    if (!field || roles.fixed.has(field)) return [];
    const clock = field === roles.clock?.field ? roles.clock.kind : undefined;
    return [{ start, end, column: columns.get(field) ?? -1, isKey: keys.includes(field), clock }];
  });
}

/** Where the scalars are, if the payload is strict JSON in UTF-8. */
function scalarSpans(payload: Uint8Array): [start: number, end: number][] | undefined {
  try {
    const end = payload.findLastIndex((byte) => byte !== 0) + 1;
    const text = new TextDecoder("utf-8", { fatal: true }).decode(payload.subarray(0, end));
    if (typeof JSON.parse(text) !== "object") return undefined;
  } catch {
    return undefined;
  }
  const characterPerByte = String.fromCharCode(...payload);
  const scalars = [...characterPerByte.matchAll(TOKEN)].filter(([, colon]) => colon === undefined);
  return scalars.map((token) => [token.index, token.index + token[0].length]);
}

function columnsOf(readings: readonly Field[], { tags, picks }: Placement): Map<Field | undefined, number> {
  return new Map(picks.map((pick, index) => [readings[pick], tags.length + index]));
}

function iotdbRoles({ match }: Job, object: JsonObject): Roles | undefined {
  // A dot in a key would make paths ambiguous.
  if (object.has("timestamps") || [...object.keys()].some((key) => key.includes("."))) return undefined;
  const fields = flatten(object);
  const within = (key: string): Field[] => fields.filter(({ path }) => path === key || path.startsWith(`${key}.`));
  const [readings, names] = [within("values"), within("measurements")];
  if (readings.length !== names.length || names.at(-1)?.value === null) return undefined;
  const timeKey = match.route.time.field ?? "timestamp";
  const [time] = object.has(timeKey) ? within(timeKey) : [];
  const fixed = new Set([...names, ...within("datatypes")]);
  return { fields, readings, keys: within("device"), fixed, clock: time && { field: time, kind: "timestamp" } };
}

function flatRoles({ message, match, context }: Job, { fields, readings, clocks }: FlatRow): Roles | undefined {
  const { formatter, time } = match.route;
  const [field, rival] = clocks;
  const roles = { fields, readings, keys: [], fixed: new Set<Field>() };
  if (!field) return roles;
  const isTime = fieldTime(field.value, time, context.precision, message.receivedAt) !== undefined;
  if (rival || (!isTime && (formatter === "json" || time.field !== undefined))) return undefined;
  return { ...roles, clock: { field, kind: isTime ? "a time" : "no time" } };
}
