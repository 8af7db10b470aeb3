/**
 * Decides what to do when a request with only one target in it fails. It changes nothing itself: `BatchWrite` applies
 * the remedy. Where IoTDB does not say what is at fault, single points are sent to find out. All that is good is sent
 * again afterwards.
 */
import { Buffer } from "node:buffer";
import { excerpt } from "../../model/limits.ts";
import { splitPath } from "../../model/names.ts";
import type { DataType, TableShape, Time } from "../../model/row.ts";
import type { RejectReason } from "../batch/schema-cache.ts";
import { sliceRows, type Tablet, tabletOf } from "../batch/tablet.ts";
import type { Restrictions, TargetRows } from "../batch/target-rows.ts";
import { isDataType } from "../client/data-types.ts";
import { CODE, columnsIn, pathsIn, type RequestFailure, registeredTypes } from "../client/status.ts";
import type { TableColumns } from "../client/table-columns.ts";

export type Remedy =
  | { readonly action: "switch-alignment" }
  | { readonly action: "use-types"; readonly types: ReadonlyMap<string, DataType> }
  | { readonly action: "look-up-types" }
  | { readonly action: "reject-series"; readonly series: ReadonlyMap<string, RejectReason> }
  | { readonly action: "reject-expired-rows"; readonly expired: Restrictions["expired"] }
  | { readonly action: "send-smaller-requests"; readonly maxBytes: number }
  | { readonly action: "send-again" }
  | { readonly action: "postpone" };

type SendTablets = (tablets: readonly Tablet[]) => Promise<RequestFailure | undefined>;

/** A target that failed alone, and the ways to ask IoTDB more about it. */
export interface FailedTarget {
  readonly target: TargetRows;
  readonly failure: RequestFailure;
  /** The size of the request that failed. */
  readonly requestBytes: number;
  /** The remedies that were applied to it before, in this batch. */
  readonly tried: readonly Remedy["action"][];
  readonly username: string;
  readonly send: SendTablets;
  readonly ask: SchemaQuestions;
}

export interface SchemaQuestions {
  /** The databases whose first level is the same as the device's. */
  databasesNear(device: string): Promise<string[]>;
  describeTable(table: TableShape): Promise<TableColumns | undefined>;
}

/** IoTDB keeps a database in a folder of the same name, and file systems allow no longer name. */
const MAX_DATABASE_BYTES = 255;
/** Some of those folders have a number after the name. */
const FOLDER_SUFFIX_BYTES = 10;

const POSTPONE: Remedy = { action: "postpone" };

export async function chooseRemedy(failed: FailedTarget): Promise<Remedy> {
  switch (failed.failure.kind) {
    case "alignment":
      return { action: "switch-alignment" };
    case "too-large":
      return { action: "send-smaller-requests", maxBytes: failed.requestBytes >> 1 };
    case "type":
      return await forWrongType(failed);
    case "forbidden":
      return await forMissingRight(failed);
    case "refused":
      return await forRefusedSeries(failed);
    case "not-created":
      return await forMissingTarget(failed);
    case "expired":
      return await forExpiredRows(failed);
    default:
      return await forTemporaryFailure(failed);
  }
}

function rejectAll({ names }: TargetRows, reason: RejectReason): Remedy {
  return { action: "reject-series", series: new Map(names.map((name) => [name, reason])) };
}

/** The error's text comes first, as it also gives types that a lookup does not show, such as an unused template's. */
async function forWrongType(failed: FailedTarget): Promise<Remedy> {
  const { path, names, schema } = failed.target;
  const types = new Map<string, DataType>();
  const registered = registeredTypes(failed.failure);
  for (const name of names) {
    const type = registered.get(`${path}.${name}`);
    if (isDataType(type) && schema.series.get(name)?.type !== type) types.set(name, type);
  }
  if (types.size > 0) return { action: "use-types", types };
  return failed.tried.includes("look-up-types") ? await forRefusedSeries(failed) : { action: "look-up-types" };
}

async function forMissingRight(failed: FailedTarget): Promise<Remedy> {
  const { target, failure, username } = failed;
  const series = forbiddenSeries(target, failure, pathsIn(failure), username);
  // ALTER is needed only to add a column, so the values of the existing columns can still be stored.
  for (const name of failure.message.includes("privilege ALTER") ? await columnsAtFault(failed, "new") : []) {
    series.set(name, missingRight(`the new column ${target.path}.${name}`, failure, username));
  }
  if (series.size > 0) return { action: "reject-series", series };
  return rejectAll(target, missingRight(target.path, failure, username));
}

/** A table's columns that the failure names, one with the name of the time column, and if asked, the new ones. */
async function columnsAtFault({ target, failure, ask }: FailedTarget, also?: "new"): Promise<string[]> {
  const table = target.shape.model === "table" ? await ask.describeTable(target.shape) : undefined;
  if (!table || table.failure) return [];
  const named = columnsIn(failure);
  return target.names
    .filter((name) => !target.restrictions.series?.has(name))
    .filter((name) => named.has(name) || name === table.timeColumn || (also === "new" && !table.columns.has(name)));
}

/** The target's series that are among the `paths` of a permission error, and that are not rejected yet. */
export function forbiddenSeries(
  { path, names, restrictions }: TargetRows,
  failure: RequestFailure,
  paths: ReadonlySet<string>,
  username: string,
): Map<string, RejectReason> {
  const forbidden = names.filter((name) => paths.has(`${path}.${name}`) && !restrictions.series?.has(name));
  return new Map(forbidden.map((name) => [name, missingRight(`${path}.${name}`, failure, username)]));
}

function missingRight(path: string, { message }: RequestFailure, username: string): RejectReason {
  const right = /privilege (\w+)/.exec(message)?.[1] ?? "the rights that check --connect lists";
  const reason = `the gateway's IoTDB account, ${username}, has no permission to write ${path}; grant it ${right}, then replay`;
  return { cause: "permission", reason };
}

async function forRefusedSeries(failed: FailedTarget): Promise<Remedy> {
  const { target, failure, send } = failed;
  if (target.shape.model === "table") return await forRefusedColumns(failed);
  const { path } = target;
  const seriesAbove = [...pathsIn(failure)].find((named) => `${path}.`.startsWith(`${named}.`));
  if (seriesAbove !== undefined && failure.message.includes("already exist")) {
    const reason = `${seriesAbove} is a series, so the device ${path} cannot be there; give the device another path`;
    return rejectAll(target, { cause: "name", reason: `${reason}. IoTDB says: ${failure.text}` });
  }
  const failing = await findFailingSeries(lastPoints(target.unsent), send);
  if (failing.length === 0) return { action: "send-again" };
  const series = new Map<string, RejectReason>();
  for (const [name, { kind, cause, text }] of failing) {
    if (kind !== "refused" && kind !== failure.kind) continue;
    series.set(name, { cause, reason: `IoTDB refuses ${path}.${name}: ${text}` });
  }
  return series.size > 0 ? { action: "reject-series", series } : POSTPONE;
}

async function forRefusedColumns(failed: FailedTarget): Promise<Remedy> {
  const { target, failure } = failed;
  const { cause, text } = failure;
  const names = await columnsAtFault(failed, failure.message.includes("does not exist") ? "new" : undefined);
  if (names.length === 0)
    return rejectAll(target, { cause, reason: `IoTDB refuses the table ${target.path}: ${text}` });
  const reasonFor = (name: string): RejectReason => ({
    cause,
    reason: `IoTDB refuses ${target.path}.${name}: ${text}`,
  });
  return { action: "reject-series", series: new Map(names.map((name) => [name, reasonFor(name)])) };
}

/** A table can also be missing for a moment, while someone else creates or drops it. So it gets a second try. */
async function forMissingTarget({ target, failure, tried, ask }: FailedTarget): Promise<Remedy> {
  const { shape, path } = target;
  if (shape.model === "table") {
    if (!tried.includes("send-again")) return { action: "send-again" };
    if ((await ask.describeTable(shape))?.failure?.code !== CODE.noTable) return POSTPONE;
  }
  const missing = shape.model === "table" ? `the table ${path}` : `a database for ${path}`;
  const remedy = "create it, or set enable_auto_create_schema=true on the server, then replay";
  return rejectAll(target, {
    cause: "name",
    reason: `IoTDB does not create ${missing}; ${remedy}. IoTDB says: ${failure.text}`,
  });
}

/** For each series, a tablet with only its last point. */
function lastPoints(tablets: readonly Tablet[]): [name: string, point: Tablet][] {
  const points = new Map<string, Tablet>();
  for (const { shape, times, columns } of tablets) {
    for (const column of columns) {
      const row = column.cells.findLastIndex((cell) => cell !== null);
      if (row >= 0) points.set(column.name, sliceRows(tabletOf(shape, times, [column]), row, row + 1));
    }
  }
  return [...points];
}

/** Halves the points until each one that fails is alone. */
async function findFailingSeries(
  points: readonly [name: string, point: Tablet][],
  send: SendTablets,
): Promise<[name: string, failure: RequestFailure][]> {
  const failure = await send(points.map(([, point]) => point));
  if (!failure) return [];
  if (points.length === 1 || failure.kind === "temporary") return points.map(([name]) => [name, failure]);
  const middle = points.length >> 1;
  const inFirstHalf = await findFailingSeries(points.slice(0, middle), send);
  return [...inFirstHalf, ...(await findFailingSeries(points.slice(middle), send))];
}

async function forExpiredRows({ target, failure, send }: FailedTarget): Promise<Remedy> {
  const until = await findLatestExpiredTime(target.unsent, send);
  if (until === undefined) return POSTPONE;
  const bound = /bound \[([^[\]]{1,100})\]/.exec(failure.message)?.[1];
  const reason = `the row is older than the TTL of ${target.path} allows${bound ? ` (${bound})` : ""}; check the device's clock`;
  return { action: "reject-expired-rows", expired: { until, reason: { cause: "time", reason } } };
}

/** A binary search for the latest time that IoTDB says is older than the TTL. All earlier times are too. */
async function findLatestExpiredTime(tablets: readonly Tablet[], send: SendTablets): Promise<Time | undefined> {
  const rows = tablets
    .flatMap((tablet) => tablet.times.map((time, index) => ({ tablet, index, time })))
    .sort((a, b) => Number(a.time > b.time) - Number(a.time < b.time));
  let latest: Time | undefined;
  let low = 0;
  let high = rows.length;
  // A device with a wrong clock has only expired rows, so the newest is tried first.
  for (let next = high - 1; low < high; next = (low + high) >> 1) {
    const { tablet, index, time } = rows[next] as (typeof rows)[number];
    const failure = await send([sliceRows(tablet, index, index + 1)]);
    if (failure?.kind === "expired") {
      latest = time;
      low = next + 1;
    } else high = next;
  }
  return latest;
}

/** Waiting is right, except for the faults that IoTDB reports just as it does an outage. */
async function forTemporaryFailure(failed: FailedTarget): Promise<Remedy> {
  if (failed.target.shape.model === "tree") return await forMissingDatabase(failed);
  // IoTDB 2.0.8 has an internal error if all the fields in a table's tablet have the wrong type.
  return failed.tried.includes("look-up-types") ? POSTPONE : { action: "look-up-types" };
}

/** Rejects the rows of a device that can have no database, and postpones any others. */
async function forMissingDatabase({ target, failure, ask }: FailedTarget): Promise<Remedy> {
  const { path } = target;
  const says = (words: string): boolean => failure.message.includes(words);
  const hasDatabaseBelow = says("have already been created as database");
  const mayLackDatabase = hasDatabaseBelow || says("Failed to get database");
  if (!mayLackDatabase && !says("no available")) return POSTPONE;

  const databases = await ask.databasesNear(path);
  const own = databases.find((database) => `${path}.`.startsWith(`${database}.`));
  if (own !== undefined) {
    const isTooLong = Buffer.byteLength(own) > MAX_DATABASE_BYTES - FOLDER_SUFFIX_BYTES;
    return isTooLong ? rejectAll(target, databaseTooLong(own)) : POSTPONE;
  }
  // The account may have no right to see the database that is in the way.
  const below = databases[0] ?? (hasDatabaseBelow ? "an existing database" : undefined);
  if (below === undefined || !mayLackDatabase) return POSTPONE;
  const reason = `${path} is in no database, and IoTDB cannot make one above ${below}; create one for it, then replay`;
  return rejectAll(target, { cause: "name", reason });
}

/**
 * Why a device can never be written, if its path alone shows that. It must not be sent: IoTDB 2.0 would create the
 * database, but never be able to use it.
 */
export function impossiblePath({ shape, path }: TargetRows): RejectReason | undefined {
  if (shape.model === "table") return undefined;
  const shortestDatabase = splitPath(path).slice(0, 2).join(".");
  return Buffer.byteLength(shortestDatabase) > MAX_DATABASE_BYTES ? databaseTooLong(shortestDatabase) : undefined;
}

function databaseTooLong(database: string): RejectReason {
  const remedy = "route the topic to a device with a shorter path, then replay";
  const size = `${Buffer.byteLength(database)} bytes`;
  return { cause: "name", reason: `the database name ${excerpt(database)} has ${size}, too many for IoTDB; ${remedy}` };
}
