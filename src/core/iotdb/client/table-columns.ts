import type { Category } from "../../model/row.ts";
import type { RpcStatus } from "./rpc.ts";
import type { IotdbSession } from "./session.ts";
import { sqlTable } from "./sql.ts";

/** The first releases of the table model said ID and MEASUREMENT. */
const CATEGORIES: Readonly<Record<string, Category>> = {
  TAG: "TAG",
  ID: "TAG",
  ATTRIBUTE: "ATTRIBUTE",
  FIELD: "FIELD",
  MEASUREMENT: "FIELD",
};

export interface TableColumns {
  /** Undefined if the table was found. */
  readonly failure: RpcStatus | undefined;
  /** Newer versions of IoTDB let a table give its time column any name. */
  readonly timeColumn: string;
  /** All other columns, by name. */
  readonly columns: ReadonlyMap<string, { readonly type: string; readonly category: Category }>;
}

export async function describeTable(
  session: IotdbSession,
  table: { readonly database: string; readonly table: string },
): Promise<TableColumns> {
  const { failure, rows } = await session.query(`DESC ${sqlTable(table)}`);
  const columns = new Map<string, { type: string; category: Category }>();
  let timeColumn = "time";
  for (const { cells } of rows) {
    const [name = "", type = "", listedCategory = ""] = cells.map(String);
    const category = CATEGORIES[listedCategory];
    if (category) columns.set(name, { type, category });
    else if (listedCategory === "TIME") timeColumn = name;
  }
  return { failure, timeColumn, columns };
}
