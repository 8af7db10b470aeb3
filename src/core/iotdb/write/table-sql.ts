/** Writes tables that a tablet cannot name: IoTDB 2.0.1 reads that name as a tree path, and refuses or mangles it. */

import { Buffer } from "node:buffer";
import { nodeName } from "../../model/names.ts";
import type { DataType, TableShape } from "../../model/row.ts";
import { dateText } from "../../model/values.ts";
import type { Tablet } from "../batch/tablet.ts";
import type { NullableCell } from "../client/data-types.ts";
import type { RpcStatus } from "../client/rpc.ts";
import type { IotdbSession } from "../client/session.ts";
import { sqlName, sqlText } from "../client/sql.ts";
import { CODE } from "../client/status.ts";
import { describeTable } from "../client/table-columns.ts";
import { groupsWithin } from "./data-model.ts";

const MAX_STATEMENT_CHARACTERS = 32 * 1024;

export function needsSql(table: string): boolean {
  return nodeName(table) !== table;
}

export async function insertBySql(
  session: IotdbSession,
  shape: TableShape,
  { times, columns }: Tablet,
  frameBytes: number,
): Promise<RpcStatus> {
  const table = sqlName(shape.table);
  const described = await describeTable(session, shape);
  if (described.failure && described.failure.code !== CODE.noTable) return described.failure;
  const missing = columns
    .filter(({ name }) => !described.columns.has(name))
    .map(({ name, type, category }) => `${sqlName(name)} ${type} ${category}`);
  const statements = described.failure
    ? [`CREATE TABLE IF NOT EXISTS ${table} (${missing.join()})`]
    : missing.map((column) => `ALTER TABLE ${table} ADD COLUMN IF NOT EXISTS ${column}`);

  const names = columns.map(({ name }) => sqlName(name)).join();
  const tuples = times.map(
    (time, row) => `(${time},${columns.map(({ type, cells }) => literal(cells[row] ?? null, type))})`,
  );
  for (const some of groupsWithin(MAX_STATEMENT_CHARACTERS, tuples, (tuple) => tuple.length)) {
    statements.push(`INSERT INTO ${table} (${sqlName(described.timeColumn)},${names}) VALUES ${some.join()}`);
  }
  for (const statement of statements) {
    if (Buffer.byteLength(statement) > frameBytes) return { code: CODE.tooLarge };
    const { failure } = await session.query(statement);
    if (failure) return failure;
  }
  return { code: CODE.ok };
}

function literal(cell: NullableCell, type: DataType): string {
  if (cell instanceof Uint8Array) return `X'${cell.toHex()}'`;
  if (typeof cell === "string" || Number.isNaN(cell)) return sqlText(String(cell));
  if (typeof cell !== "number") return String(cell);
  if (type === "DATE") return sqlText(dateText(cell));
  return type === "DOUBLE" || type === "FLOAT" ? cell.toExponential() : String(cell);
}
