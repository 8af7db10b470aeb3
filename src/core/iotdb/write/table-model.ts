import type { TableShape } from "../../model/row.ts";
import type { Clock } from "../../ports.ts";
import { encodeTimes, encodeValues, type Tablet, type TabletColumn } from "../batch/tablet.ts";
import type { TargetRows } from "../batch/target-rows.ts";
import { CATEGORY_CODES, isDataType, type NullableCell, TYPE_CODES } from "../client/data-types.ts";
import { insertTablet, type RpcStatus } from "../client/rpc.ts";
import type { IotdbSession } from "../client/session.ts";
import { sqlName } from "../client/sql.ts";
import { CODE } from "../client/status.ts";
import { describeTable, type TableColumns } from "../client/table-columns.ts";
import { ByteWriter } from "../thrift/bytes.ts";
import type { DataModel } from "./data-model.ts";
import { insertBySql, needsSql } from "./table-sql.ts";

export class TableModel implements DataModel {
  readonly takesManyTablets = false;
  readonly #session: () => Promise<IotdbSession>;
  readonly #clock: Clock;
  readonly #frameBytes: number;
  readonly #buffers = new ByteWriter();
  /** A tablet goes to the database that its session uses. */
  #database: string | undefined;

  constructor(session: () => Promise<IotdbSession>, clock: Clock, frameBytes: number) {
    this.#session = session;
    this.#clock = clock;
    this.#frameBytes = frameBytes;
  }

  lookupGroups(targets: readonly TargetRows[]): TargetRows[][] {
    return targets.map((target) => [target]);
  }

  async lookUp(targets: readonly TargetRows[]): Promise<RpcStatus | undefined> {
    for (const { shape, schema } of targets) {
      const at = this.#clock.now();
      const { failure, columns } = await this.describe(shape as TableShape);
      if (failure && failure.code !== CODE.noDatabase && failure.code !== CODE.noTable) return failure;
      schema.series.clear();
      for (const [name, { type, category }] of columns) {
        if (isDataType(type)) schema.series.set(name, { type, category, at });
      }
    }
    return undefined;
  }

  async describe(table: TableShape): Promise<TableColumns> {
    return await describeTable(await this.#session(), table);
  }

  async confirmTypes(targets: readonly TargetRows[]): Promise<boolean> {
    for (const target of targets) {
      const at = this.#clock.now();
      const { columns } = await this.describe(target.shape as TableShape);
      if (target.builtColumns.some(({ name, type }) => columns.get(name)?.type !== type)) return false;
      target.noteTypesConfirmed(at);
    }
    return true;
  }

  forCompression(tablets: readonly Tablet[]): readonly Tablet[] | undefined {
    if (tablets.some(({ shape }) => shape.model === "table" && needsSql(shape.table))) return undefined;
    return tablets.map((tablet) => ({ ...tablet, columns: withAttributesCarried(tablet.columns) }));
  }

  async insert([tablet]: readonly Tablet[]): Promise<RpcStatus> {
    if (tablet?.shape.model !== "table") throw new TypeError("a table's request holds one tablet");
    const session = await this.#session();
    const complete = { ...tablet, columns: withAttributesCarried(tablet.columns) };
    const status = await this.#insert(session, tablet.shape, complete);
    if (!/Unknown database|database is not specified/i.test(status.message ?? "")) return status;
    // The database was dropped while the session was using it.
    this.#database = undefined;
    return await this.#insert(session, tablet.shape, complete);
  }

  async #insert(session: IotdbSession, shape: TableShape, tablet: Tablet): Promise<RpcStatus> {
    const failure = await this.#use(session, shape.database);
    if (failure) return failure;
    if (needsSql(shape.table)) return await insertBySql(session, shape, tablet, this.#frameBytes);
    const { columns } = tablet;
    this.#buffers.length = 0;
    return await session.connection.call(insertTablet, {
      sessionId: session.id,
      table: shape.table,
      names: columns.map(({ name }) => name),
      values: encodeValues(this.#buffers, tablet),
      times: encodeTimes(this.#buffers, tablet),
      types: columns.map(({ type }) => TYPE_CODES[type]),
      size: tablet.times.length,
      isAligned: true,
      writeToTable: true,
      categories: columns.map(({ category }) => CATEGORY_CODES[category]),
    });
  }

  async #use(session: IotdbSession, database: string): Promise<RpcStatus | undefined> {
    if (this.#database === database) return undefined;
    const run = async (statement: string): Promise<RpcStatus | undefined> =>
      (await session.query(`${statement} ${sqlName(database)}`)).failure;
    let failure = await run("USE");
    if (failure?.code === CODE.noDatabase) failure = (await run("CREATE DATABASE IF NOT EXISTS")) ?? (await run("USE"));
    this.#database = failure ? undefined : database;
    return failure;
  }
}

/** IoTDB takes a device's attributes from its last row in a tablet, so a gap there would lose an earlier value. */
function withAttributesCarried(columns: readonly TabletColumn[]): TabletColumn[] {
  const tags = columns.filter(({ category }) => category === "TAG");
  return columns.map((column) => {
    if (column.category !== "ATTRIBUTE" || !column.cells.includes(null)) return column;
    const latest = new Map<string, NullableCell>();
    const cells = column.cells.map((cell, row) => {
      const device = JSON.stringify(tags.map((tag) => tag.cells[row]));
      if (cell !== null) latest.set(device, cell);
      return latest.get(device) ?? null;
    });
    return { ...column, cells };
  });
}
