/** Remembers a few confirmed points, and reads them back later to learn whether IoTDB has lost recent writes. */
import { targetOf } from "../../model/row.ts";
import type { Tablet } from "../batch/tablet.ts";
import type { NullableCell } from "../client/data-types.ts";
import type { NodeSessions } from "../client/node-sessions.ts";
import type { IotdbSession } from "../client/session.ts";
import { listedPath, sqlBelowRoot, sqlName, sqlTable, sqlText, sqlUser } from "../client/sql.ts";
import { CODE } from "../client/status.ts";
import { describeTable } from "../client/table-columns.ts";
import { MAX_READ_BACK_POINTS, type ReadBackPoint } from "../contract.ts";

const MAX_COMPARED_TEXT = 64;
/** Some of IoTDB's encodings keep only two decimals. */
const ROUNDING = 0.00501;

/** The JSON in `ReadBackPoint.point`. It is saved in the data folder, so old ones must stay readable. */
interface SavedPoint {
  readonly name: string;
  readonly time: string;
  /** Left out where it is long. */
  readonly value?: string | number | undefined;
  readonly table?: {
    readonly database: string;
    readonly table: string;
    readonly tags: readonly [name: string, value: string | null][];
  };
}

/** The last points of the targets of these tablets, spread evenly over their databases. */
export function chooseReadBackPoints(confirmed: readonly Tablet[]): ReadBackPoint[] {
  const byDatabase = new Map<string, Map<string, Tablet>>();
  // A request may have thousands of tablets, so it skips quickly over those of a database that has enough.
  let skippedPrefix: string | undefined;
  for (let index = confirmed.length - 1; index >= 0; index--) {
    const tablet = confirmed[index] as Tablet;
    const target = targetOf(tablet.shape);
    if (skippedPrefix !== undefined && target.startsWith(skippedPrefix)) continue;
    const database = databaseOf(tablet);
    const lastOfTarget = byDatabase.get(database) ?? new Map<string, Tablet>();
    byDatabase.set(database, lastOfTarget);
    if (lastOfTarget.size === MAX_READ_BACK_POINTS) skippedPrefix = `${database}.`;
    else if (!lastOfTarget.has(target)) lastOfTarget.set(target, tablet);
  }
  const databases = [...byDatabase.values()].reverse().map((tablets) => [...tablets.values()]);
  const chosen: Tablet[] = [];
  for (let rank = 0; rank < MAX_READ_BACK_POINTS && chosen.length < MAX_READ_BACK_POINTS; rank++) {
    for (const tablets of databases) if (rank < tablets.length) chosen.push(tablets[rank] as Tablet);
  }
  return chosen.slice(0, MAX_READ_BACK_POINTS).flatMap(lastPointOf);
}

function databaseOf({ shape }: Tablet): string {
  if (shape.model === "table") return shape.database;
  const end = shape.device.indexOf(".", "root.".length);
  return end < 0 ? shape.device : shape.device.slice(0, end);
}

function lastPointOf({ shape, times, columns }: Tablet): ReadBackPoint[] {
  const field = columns.findLast(({ category, cells }) => category === "FIELD" && cells.at(-1) !== null);
  if (!field) return [];
  const cell = field.cells.at(-1) ?? null;
  const value = comparable(field.type === "FLOAT" ? Math.fround(cell as number) : cell);
  const tags = columns
    .filter(({ category }) => category === "TAG")
    .map(({ name, cells }): [string, string | null] => [name, cells.at(-1) as string | null]);
  const table = shape.model === "table" ? { database: shape.database, table: shape.table, tags } : undefined;
  const point: SavedPoint = { name: field.name, time: String(times.at(-1)), value, table };
  return [{ target: targetOf(shape), point: JSON.stringify(point) }];
}

function comparable(cell: NullableCell): string | number | undefined {
  if (typeof cell === "bigint" && Number.isSafeInteger(Number(cell))) return Number(cell);
  if (typeof cell === "number" && Number.isFinite(cell)) return cell;
  return cell instanceof Uint8Array || String(cell).length > MAX_COMPARED_TEXT ? undefined : String(cell);
}

function isSameValue({ value }: SavedPoint, cell: NullableCell | undefined): boolean {
  if (cell === null || cell === undefined) return false;
  const stored = comparable(cell);
  if (value === undefined || stored === value) return true;
  if (typeof stored !== "number" || typeof value !== "number") return false;
  return Math.abs(stored - value) <= ROUNDING && Math.abs(stored * 100 - Math.round(stored * 100)) < 1e-3;
}

function readPoint(text: string): SavedPoint | undefined {
  try {
    const point = JSON.parse(text) as SavedPoint;
    return typeof point.name === "string" && /^-?\d+$/.test(point.time) ? point : undefined;
  } catch {
    return undefined;
  }
}

/** Whether all can be read back: one query for each few dozen tree points, and one for each table's. */
export async function canReadBackAll(
  points: readonly ReadBackPoint[],
  sessions: NodeSessions,
  warnOnce: (text: string) => void,
): Promise<boolean> {
  const inTree: [series: string, point: SavedPoint][] = [];
  for (const { target, point: json } of points) {
    const point = readPoint(json);
    if (!point) return false;
    if (!point.table) inTree.push([`${target}.${point.name}`, point]);
    else if (!(await isInTable(point, point.table, sessions, warnOnce))) return false;
  }
  for (let start = 0; start < inTree.length; start += MAX_READ_BACK_POINTS) {
    if (!(await areInTree(inTree.slice(start, start + MAX_READ_BACK_POINTS), sessions.tree))) return false;
  }
  return true;
}

async function areInTree(
  points: readonly [series: string, point: SavedPoint][],
  session: IotdbSession,
): Promise<boolean> {
  const paths = new Set(points.map(([series]) => sqlBelowRoot(series)));
  const times = new Set(points.map(([, { time }]) => `time = ${time}`));
  const { columns, rows } = await session.query(
    `SELECT ${[...paths].join()} FROM root WHERE ${[...times].join(" OR ")}`,
  );
  const listed = columns.map(listedPath);
  return points.every(([series, point]) =>
    isSameValue(point, rows.find(({ time }) => String(time) === point.time)?.cells[listed.indexOf(listedPath(series))]),
  );
}

async function isInTable(
  point: SavedPoint,
  table: NonNullable<SavedPoint["table"]>,
  { tables, username }: NodeSessions,
  warnOnce: (text: string) => void,
): Promise<boolean> {
  if (!tables) return false;
  const session = await tables();
  const tags = table.tags.map(
    ([name, value]) => ` AND ${sqlName(name)} ${value === null ? "IS NULL" : `= ${sqlText(value)}`}`,
  );
  const isFoundBy = async (timeColumn: string): Promise<boolean> => {
    const where = `${sqlName(timeColumn)} = ${point.time}${tags.join("")}`;
    const { failure, rows } = await session.query(
      `SELECT ${sqlName(point.name)} FROM ${sqlTable(table)} WHERE ${where} LIMIT 100`,
    );
    if (failure?.code === CODE.noPermission) {
      const grant = `GRANT SELECT ON DATABASE ${sqlName(table.database)} TO USER ${sqlUser(username, "table")}`;
      const effect = "so the latest rows are sent again after each reconnect, in case IoTDB has lost them";
      warnOnce(`${username} may not read ${table.database}.${table.table}, ${effect}. As root, run: ${grant}`);
    }
    return rows.some(({ cells }) => isSameValue(point, cells[0]));
  };
  if (await isFoundBy("time")) return true;
  const { timeColumn } = await describeTable(session, table);
  return timeColumn !== "time" && (await isFoundBy(timeColumn));
}
