import { splitPath } from "../../model/names.ts";
import { targetOf } from "../../model/row.ts";
import type { Clock } from "../../ports.ts";
import type { Parcel } from "../batch/parcel.ts";
import { encodeTimes, encodeValues, type Tablet } from "../batch/tablet.ts";
import { isDataType, TYPE_CODES } from "../client/data-types.ts";
import { insertTablets, type Status } from "../client/rpc.ts";
import type { Session } from "../client/session.ts";
import { listedPath, sqlBelowRoot, sqlNode } from "../client/sql.ts";
import { ByteWriter } from "../thrift/bytes.ts";
import { groupsWithin, type Model } from "./model.ts";

/** A lookup asks for every name on every device, and past this many pairs IoTDB slows down. */
const MAX_LOOKUP_PAIRS = 2000;
const MAX_LOOKUP_CHARACTERS = 64 * 1024;

export class TreeModel implements Model {
  readonly sharesRequests = true;
  readonly #session: Session;
  readonly #clock: Clock;
  /** For the devices of a statement, and again for its names. A character can take three bytes. */
  readonly #maxCharacters: number;
  readonly #buffers = new ByteWriter();

  constructor(session: Session, clock: Clock, frameBytes: number) {
    this.#session = session;
    this.#clock = clock;
    this.#maxCharacters = Math.min(MAX_LOOKUP_CHARACTERS, frameBytes / 8);
  }

  lookupGroups(parcels: readonly Parcel[]): Parcel[][] {
    const groups: Parcel[][] = [];
    let group: Parcel[] = [];
    let names = new Set<string>();
    for (const parcel of parcels) {
      const added = parcel.names.filter((name) => !names.has(name)).length;
      if (group.length === 0 || (group.length + 1) * (names.size + added) > MAX_LOOKUP_PAIRS) {
        group = [];
        names = new Set();
        groups.push(group);
      }
      group.push(parcel);
      for (const name of parcel.names) names.add(name);
    }
    return groups.flatMap((all) => groupsWithin(this.#maxCharacters, all, ({ target }) => 2 * target.length));
  }

  /**
   * The header of a query that finds nothing gives the types. Unlike SHOW TIMESERIES it takes many devices at once,
   * and needs no right to read the schema: WRITE_DATA is enough.
   */
  async lookUp(parcels: readonly Parcel[]): Promise<Status | undefined> {
    const at = this.#clock.now();
    const devices = parcels.map(({ target }) => `root.${sqlBelowRoot(target)}`).join();
    const names = [...new Set(parcels.flatMap((parcel) => parcel.names))].map(sqlNode);
    const found = new Map<string, string | undefined>();
    for (const some of groupsWithin(this.#maxCharacters, names, (name) => name.length + 1)) {
      const result = await this.#session.query(`SELECT ${some.join()} FROM ${devices} WHERE time < 0 AND time > 0`);
      if (result.failure) return result.failure;
      for (const [index, series] of result.columns.entries()) found.set(listedPath(series), result.types[index]);
    }
    for (const { target, names, schema } of parcels) {
      for (const name of names) {
        const type = found.get(listedPath(`${target}.${name}`));
        if (isDataType(type)) schema.series.set(name, { type, category: "FIELD", at });
        else schema.series.delete(name);
      }
    }
    return undefined;
  }

  insert(tablets: readonly Tablet[], isAligned: boolean): Promise<Status> {
    this.#buffers.length = 0;
    return this.#session.connection.call(insertTablets, {
      sessionId: this.#session.id,
      devices: tablets.map(({ shape }) => targetOf(shape)),
      names: tablets.map(({ columns }) => columns.map(({ name }) => name)),
      values: tablets.map((tablet) => encodeValues(this.#buffers, tablet)),
      times: tablets.map((tablet) => encodeTimes(this.#buffers, tablet)),
      types: tablets.map(({ columns }) => columns.map(({ type }) => TYPE_CODES[type])),
      sizes: tablets.map(({ rows }) => rows.length),
      isAligned,
    });
  }

  /** A database below where the device's own would be made. IoTDB then fails just as it does in an outage. */
  async databaseInTheWay(device: string): Promise<string | undefined> {
    const [, top = ""] = splitPath(device);
    const { rows } = await this.#session.query(`SHOW DATABASES root.${sqlNode(top)}.**`);
    const databases = rows.map(({ cells }) => String(cells[0]));
    return databases.some((database) => `${device}.`.startsWith(`${database}.`)) ? undefined : databases[0];
  }
}
