import type { Category, TableShape } from "../../model/row.ts";
import type { Clock } from "../../ports.ts";
import type { Parcel } from "../batch/parcel.ts";
import { type Column, encodeTimes, encodeValues, type Tablet } from "../batch/tablet.ts";
import { CATEGORY_CODES, type Cell, isDataType, TYPE_CODES } from "../client/data-types.ts";
import { insertTablet, type Status } from "../client/rpc.ts";
import type { Session } from "../client/session.ts";
import { sqlName, sqlTable } from "../client/sql.ts";
import { CODE } from "../client/status.ts";
import { ByteWriter } from "../thrift/bytes.ts";
import type { Model } from "./model.ts";
import { insertBySql, needsSql } from "./table-sql.ts";

/** The first releases of the table model said ID and MEASUREMENT. */
const CATEGORIES: Readonly<Record<string, Category>> = {
  TAG: "TAG",
  ID: "TAG",
  ATTRIBUTE: "ATTRIBUTE",
  FIELD: "FIELD",
  MEASUREMENT: "FIELD",
};

export class TableModel implements Model {
  readonly sharesRequests = false;
  readonly #session: () => Promise<Session>;
  readonly #clock: Clock;
  readonly #frameBytes: number;
  readonly #buffers = new ByteWriter();
  /** A tablet goes to the database that its session uses. */
  #database: string | undefined;

  constructor(session: () => Promise<Session>, clock: Clock, frameBytes: number) {
    this.#session = session;
    this.#clock = clock;
    this.#frameBytes = frameBytes;
  }

  lookupGroups(parcels: readonly Parcel[]): Parcel[][] {
    return parcels.map((parcel) => [parcel]);
  }

  async lookUp(parcels: readonly Parcel[]): Promise<Status | undefined> {
    const session = await this.#session();
    for (const { shape, schema } of parcels) {
      const at = this.#clock.now();
      const { failure, rows } = await session.query(`DESC ${sqlTable(shape as TableShape)}`);
      if (failure && failure.code !== CODE.noDatabase && failure.code !== CODE.noTable) return failure;
      schema.series.clear();
      for (const { cells } of rows) {
        const [name, type, written] = cells;
        const category = CATEGORIES[String(written)];
        if (category && isDataType(type)) schema.series.set(String(name), { type, category, at });
      }
    }
    return undefined;
  }

  async insert([tablet]: readonly Tablet[]): Promise<Status> {
    if (tablet?.shape.model !== "table") throw new TypeError("a table's request holds one tablet");
    const session = await this.#session();
    const complete = { ...tablet, columns: withAttributesCarried(tablet.columns) };
    const status = await this.#insert(session, tablet.shape, complete);
    if (!status.message?.includes("Unknown database")) return status;
    // It was dropped while the session was using it.
    this.#database = undefined;
    return await this.#insert(session, tablet.shape, complete);
  }

  async #insert(session: Session, shape: TableShape, tablet: Tablet): Promise<Status> {
    const failure = await this.#use(session, shape.database);
    if (failure) return failure;
    if (needsSql(shape.table)) return await insertBySql(session, shape.table, tablet, this.#frameBytes);
    const { columns } = tablet;
    this.#buffers.length = 0;
    return await session.connection.call(insertTablet, {
      sessionId: session.id,
      table: shape.table,
      names: columns.map(({ name }) => name),
      values: encodeValues(this.#buffers, tablet),
      times: encodeTimes(this.#buffers, tablet),
      types: columns.map(({ type }) => TYPE_CODES[type]),
      size: tablet.rows.length,
      isAligned: true,
      writeToTable: true,
      categories: columns.map(({ category }) => CATEGORY_CODES[category]),
    });
  }

  async #use(session: Session, database: string): Promise<Status | undefined> {
    if (this.#database === database) return undefined;
    const run = async (statement: string): Promise<Status | undefined> =>
      (await session.query(`${statement} ${sqlName(database)}`)).failure;
    let failure = await run("USE");
    if (failure?.code === CODE.noDatabase) failure = (await run("CREATE DATABASE IF NOT EXISTS")) ?? (await run("USE"));
    this.#database = failure ? undefined : database;
    return failure;
  }
}

/** IoTDB takes a device's attributes from its last row in a tablet, so a gap there would lose an earlier value. */
function withAttributesCarried(columns: readonly Column[]): Column[] {
  const tags = columns.filter(({ category }) => category === "TAG");
  return columns.map((column) => {
    if (column.category !== "ATTRIBUTE" || !column.cells.includes(null)) return column;
    const latest = new Map<string, Cell>();
    const cells = column.cells.map((cell, row) => {
      const device = JSON.stringify(tags.map((tag) => tag.cells[row]));
      if (cell !== null) latest.set(device, cell);
      return latest.get(device) ?? null;
    });
    return { ...column, cells };
  });
}
