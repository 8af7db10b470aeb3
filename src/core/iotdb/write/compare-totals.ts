/** Asks IoTDB for the totals of series-totals.ts. Any failure, and any point of someone else's, is a difference. */
import { targetOf, type Value } from "../../model/row.ts";
import type { SeriesTotal, TotalsQuery } from "../batch/series-totals.ts";
import type { NodeSessions } from "../client/node-sessions.ts";
import { sqlBelowRoot, sqlName, sqlNode, sqlTable, sqlText } from "../client/sql.ts";
import { describeTable, type TableColumns } from "../client/table-columns.ts";

/** IoTDB may add in another order. */
const SUM_ERROR = 1e-12;
const CELLS_PER_SERIES = 3;

/** How many of the queries, from the first on, IoTDB answers with the same totals. */
export async function countMatching(queries: readonly TotalsQuery[], { tree, tables }: NodeSessions): Promise<number> {
  const described = new Map<string, TableColumns>();

  async function ask(query: TotalsQuery): Promise<readonly Value[] | undefined> {
    const { shape } = query;
    if (shape.model === "tree") return (await tree.query(treeStatement(query, shape.device))).rows[0]?.cells;
    const session = await tables?.();
    if (!session) return undefined;
    const table = described.get(targetOf(shape)) ?? (await describeTable(session, shape));
    described.set(targetOf(shape), table);
    return (await session.query(tableStatement(query, sqlTable(shape), table))).rows[0]?.cells;
  }

  for (const [position, query] of queries.entries()) {
    const cells = (await ask(query)) ?? [];
    const isSame = query.series.every((total, index) => matches(total, cells.slice(CELLS_PER_SERIES * index)));
    if (!isSame) return position;
  }
  return queries.length;
}

function treeStatement({ series }: TotalsQuery, device: string): string {
  const columns = series.flatMap(({ name, isNumeric }) =>
    ["count", "max_time", isNumeric ? "sum" : "last_value"].map((total) => `${total}(${sqlNode(name)})`),
  );
  return `SELECT ${columns.join()} FROM root.${sqlBelowRoot(device)} WHERE ${timeSpan("time", series)}`;
}

function tableStatement({ series, labels }: TotalsQuery, name: string, table: TableColumns): string {
  const time = sqlName(table.timeColumn);
  const columns = series.map(({ name, isNumeric }) => {
    const column = sqlName(name);
    return `count(${column}),last_by(${time},${column}),${isNumeric ? "sum" : "last"}(${column})`;
  });
  // Without these, the rows of devices that have further tags would count too.
  const unsetTags = [...table.columns].filter(([column, { category }]) => category === "TAG" && !labels.has(column));
  const conditions = [
    timeSpan(time, series),
    ...[...labels].map(([column, value]) => `${sqlName(column)} = ${sqlText(String(value))}`),
    ...unsetTags.map(([column]) => `${sqlName(column)} IS NULL`),
  ];
  return `SELECT ${columns.join()} FROM ${name} WHERE ${conditions.join(" AND ")}`;
}

function timeSpan(column: string, series: readonly SeriesTotal[]): string {
  const { from, to } = series[0] as SeriesTotal;
  return `${column} >= ${from} AND ${column} <= ${to}`;
}

function matches(total: SeriesTotal, [count, lastTime, other = null]: readonly Value[]): boolean {
  if (other === null || String(count) !== String(total.count) || String(lastTime) !== String(total.to)) return false;
  if (total.isNumeric) {
    return Number.isFinite(total.magnitude) && Math.abs(Number(other) - total.sum) <= SUM_ERROR * total.magnitude;
  }
  // A query gives a BLOB as text.
  if (total.last instanceof Uint8Array) return other === new TextDecoder().decode(total.last);
  // IoTDB gives a date as the number yyyymmdd.
  return String(other) === (typeof other === "number" ? String(total.last).replaceAll("-", "") : String(total.last));
}
