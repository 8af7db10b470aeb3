import type { Parcel } from "../batch/parcel.ts";
import type { Cell } from "../client/data-types.ts";
import type { Link } from "../client/link.ts";
import type { Session } from "../client/session.ts";
import { listedPath, sqlBelowRoot, sqlName, sqlTable, sqlText } from "../client/sql.ts";
import type { ReadBackPoint } from "../contract.ts";

const MAX_WITNESSES = 32;
const MAX_COMPARED_TEXT = 64;
/** Some of IoTDB's encodings keep only two decimals. */
const ROUNDING = 0.00501;

/** What `ReadBackPoint.point` holds, as JSON. It is saved in the data folder, so old ones must stay readable. */
interface Point {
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

/** The last points of parcels that were written, taken from each database in turn. */
export function chooseWitnesses(written: readonly Parcel[]): ReadBackPoint[] {
  const databases = [...Map.groupBy(written, databaseOf).values()];
  const chosen: Parcel[] = [];
  while (chosen.length < Math.min(MAX_WITNESSES, written.length)) {
    for (const parcels of databases) chosen.push(...parcels.splice(-1));
  }
  return chosen.slice(0, MAX_WITNESSES).flatMap(witnessOf);
}

function databaseOf({ shape }: Parcel): string {
  if (shape.model === "table") return shape.database;
  const end = shape.device.indexOf(".", "root.".length);
  return end < 0 ? shape.device : shape.device.slice(0, end);
}

function witnessOf({ target, shape, tablets }: Parcel): ReadBackPoint[] {
  const { rows = [], columns = [] } = tablets.at(-1) ?? {};
  const field = columns.find(({ category, cells }) => category === "FIELD" && cells.at(-1) !== null);
  if (!field) return [];
  const cell = field.cells.at(-1) ?? null;
  const value = comparable(field.type === "FLOAT" ? Math.fround(cell as number) : cell);
  const tags = columns
    .filter(({ category }) => category === "TAG")
    .map(({ name, cells }): [string, string | null] => [name, cells.at(-1) as string | null]);
  const table = shape.model === "table" ? { database: shape.database, table: shape.table, tags } : undefined;
  const point: Point = { name: field.name, time: String(rows.at(-1)?.time), value, table };
  return [{ target, point: JSON.stringify(point) }];
}

function comparable(cell: Cell): string | number | undefined {
  if (typeof cell === "bigint" && Number.isSafeInteger(Number(cell))) return Number(cell);
  if (typeof cell === "number" && Number.isFinite(cell)) return cell;
  return cell instanceof Uint8Array || String(cell).length > MAX_COMPARED_TEXT ? undefined : String(cell);
}

function shows({ value }: Point, cell: Cell | undefined): boolean {
  if (cell === null || cell === undefined) return false;
  const stored = comparable(cell);
  if (value === undefined || stored === value) return true;
  if (typeof stored !== "number" || typeof value !== "number") return false;
  return Math.abs(stored - value) <= ROUNDING && Math.abs(stored * 100 - Math.round(stored * 100)) < 1e-3;
}

function readPoint(text: string): Point | undefined {
  try {
    const point = JSON.parse(text) as Point;
    return typeof point.name === "string" && /^-?\d+$/.test(point.time) ? point : undefined;
  } catch {
    return undefined;
  }
}

/** Whether all can be read back: one query for each few dozen tree points, and one for each table's. */
export async function allStored(witnesses: readonly ReadBackPoint[], { tree, tables }: Link): Promise<boolean> {
  const inTree: [series: string, point: Point][] = [];
  for (const witness of witnesses) {
    const point = readPoint(witness.point);
    if (!point) return false;
    if (!point.table) inTree.push([`${witness.target}.${point.name}`, point]);
    else if (!tables || !(await isInTable(point, point.table, await tables()))) return false;
  }
  for (let start = 0; start < inTree.length; start += MAX_WITNESSES) {
    if (!(await areInTree(inTree.slice(start, start + MAX_WITNESSES), tree))) return false;
  }
  return true;
}

async function areInTree(points: readonly [series: string, point: Point][], session: Session): Promise<boolean> {
  const paths = new Set(points.map(([series]) => sqlBelowRoot(series)));
  const times = new Set(points.map(([, { time }]) => `time = ${time}`));
  const { columns, rows } = await session.query(
    `SELECT ${[...paths].join()} FROM root WHERE ${[...times].join(" OR ")}`,
  );
  const listed = columns.map(listedPath);
  return points.every(([series, point]) =>
    shows(point, rows.find(({ time }) => String(time) === point.time)?.cells[listed.indexOf(listedPath(series))]),
  );
}

async function isInTable(point: Point, table: NonNullable<Point["table"]>, session: Session): Promise<boolean> {
  const tags = table.tags.map(
    ([name, value]) => ` AND ${sqlName(name)} ${value === null ? "IS NULL" : `= ${sqlText(value)}`}`,
  );
  const where = `time = ${point.time}${tags.join("")}`;
  const { rows } = await session.query(
    `SELECT ${sqlName(point.name)} FROM ${sqlTable(table)} WHERE ${where} LIMIT 100`,
  );
  return rows.some(({ cells }) => shows(point, cells[0]));
}
