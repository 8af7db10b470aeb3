import { splitPath, unquoteName } from "../../model/names.ts";
import { DATA_TYPES, type Time, targetOf } from "../../model/row.ts";
import type { Clock } from "../../ports.ts";
import { encodeRecord, encodeTimes, encodeValues, type Tablet, type TabletColumn } from "../batch/tablet.ts";
import type { TargetRows } from "../batch/target-rows.ts";
import { isDataType, TYPE_CODES } from "../client/data-types.ts";
import { insertRecords, insertTablets, type RpcStatus } from "../client/rpc.ts";
import type { IotdbSession } from "../client/session.ts";
import { listedPath, sqlBelowRoot, sqlNode } from "../client/sql.ts";
import { ByteWriter } from "../thrift/bytes.ts";
import { type DataModel, groupsWithin } from "./data-model.ts";

/** A lookup asks for every name on every device, and past this many pairs IoTDB slows down. */
const MAX_LOOKUP_PAIRS = 2000;
const MAX_LOOKUP_CHARACTERS = 64 * 1024;
/** Such as `root` or `1d`. A name of only digits always keeps its backticks. */
const PLAIN_WORD_IN_BACKTICKS = /^`(?!\d+`)[\w\u2e80-\u9fff]+`$/;
const NO_ROWS = "time < 0 AND time > 0";

export class TreeModel implements DataModel {
  readonly takesManyTablets = true;
  readonly #session: IotdbSession;
  readonly #clock: Clock;
  /** The limit for the devices of a statement, and also for its names. A character can take three bytes. */
  readonly #maxCharacters: number;
  readonly #buffers = new ByteWriter();

  constructor(session: IotdbSession, clock: Clock, frameBytes: number) {
    this.#session = session;
    this.#clock = clock;
    this.#maxCharacters = Math.min(MAX_LOOKUP_CHARACTERS, frameBytes / 8);
  }

  lookupGroups(targets: readonly TargetRows[]): TargetRows[][] {
    const groups: TargetRows[][] = [];
    let group: TargetRows[] = [];
    let names = new Set<string>();
    for (const target of targets) {
      const added = target.names.filter((name) => !names.has(name)).length;
      if (group.length === 0 || (group.length + 1) * (names.size + added) > MAX_LOOKUP_PAIRS) {
        group = [];
        names = new Set();
        groups.push(group);
      }
      group.push(target);
      for (const name of target.names) names.add(name);
    }
    return groups.flatMap((all) => groupsWithin(this.#maxCharacters, all, ({ path }) => 2 * path.length));
  }

  /**
   * The header of a query that finds nothing gives the types. Unlike SHOW TIMESERIES it takes many devices at once,
   * and needs no right to read the schema: WRITE_DATA is enough.
   */
  async lookUp(targets: readonly TargetRows[]): Promise<RpcStatus | undefined> {
    const at = this.#clock.now();
    const devices = sqlDevices(targets);
    const names = [...new Set(targets.flatMap((target) => target.names))].map(sqlNode);
    const found = new Map<string, string | undefined>();
    for (const some of groupsWithin(this.#maxCharacters, names, (name) => name.length + 1)) {
      const result = await this.#session.query(`SELECT ${some.join()} FROM ${devices} WHERE ${NO_ROWS}`);
      if (result.failure) return result.failure;
      for (const [index, series] of result.columns.entries()) found.set(listedPath(series), result.types[index]);
    }
    const seriesByType = new Map(DATA_TYPES.map((type) => [type, { type, category: "FIELD", at } as const]));
    for (const { path, names, schema } of targets) {
      for (const name of names) {
        const type = found.get(listedPath(`${path}.${name}`));
        const series = isDataType(type) ? seriesByType.get(type) : undefined;
        if (series) schema.series.set(name, series);
        else schema.series.delete(name);
      }
    }
    return undefined;
  }

  /**
   * With ALIGN BY DEVICE, the header has one column for each name, however many devices there are. The query fails if
   * the devices have different types for a name.
   */
  async confirmTypes(targets: readonly TargetRows[]): Promise<boolean> {
    const at = this.#clock.now();
    const expected = new Map<string, string>();
    for (const { name, type } of targets.flatMap(({ builtColumns }) => builtColumns)) {
      if ((expected.get(name) ?? type) !== type) return false;
      expected.set(name, type);
    }
    const names = [...expected.keys()].map(sqlNode).join();
    if (names.length > this.#maxCharacters) return false;
    const sql = `SELECT ${names} FROM ${sqlDevices(targets)} WHERE ${NO_ROWS} ALIGN BY DEVICE`;
    const { failure, columns, types } = await this.#session.query(sql);
    const found = new Map(columns.map((column, index) => [unquoteName(column), types[index]]));
    if (failure || [...expected].some(([name, type]) => found.get(unquoteName(name)) !== type)) return false;
    for (const target of targets) target.noteTypesConfirmed(at);
    return true;
  }

  /** The ordinary call removes backticks that IoTDB does not need. A compressed batch would write another series. */
  forCompression(tablets: readonly Tablet[]): readonly Tablet[] | undefined {
    const mayLoseBackticks = ({ name }: TabletColumn): boolean => PLAIN_WORD_IN_BACKTICKS.test(name);
    return tablets.some(({ columns }) => columns.some(mayLoseBackticks)) ? undefined : tablets;
  }

  insert(tablets: readonly Tablet[], isAligned: boolean): Promise<RpcStatus> {
    this.#buffers.length = 0;
    return this.#session.connection.call(insertTablets, {
      sessionId: this.#session.id,
      devices: tablets.map(({ shape }) => targetOf(shape)),
      names: tablets.map(({ columns }) => columns.map(({ name }) => name)),
      values: tablets.map((tablet) => encodeValues(this.#buffers, tablet)),
      times: tablets.map((tablet) => encodeTimes(this.#buffers, tablet)),
      types: tablets.map(({ columns }) => columns.map(({ type }) => TYPE_CODES[type])),
      sizes: tablets.map(({ times }) => times.length),
      isAligned,
    });
  }

  insertRecords(tablets: readonly Tablet[], isAligned: boolean): Promise<RpcStatus> {
    this.#buffers.length = 0;
    return this.#session.connection.call(insertRecords, {
      sessionId: this.#session.id,
      devices: tablets.map(({ shape }) => targetOf(shape)),
      names: tablets.map(({ columns }) => columns.map(({ name }) => name)),
      values: tablets.map((tablet) => encodeRecord(this.#buffers, tablet)),
      times: tablets.map(({ times }) => BigInt(times[0] as Time)),
      isAligned,
    });
  }

  /** The databases whose first level is the same as the device's. */
  async databasesNear(device: string): Promise<string[]> {
    const top = `root.${sqlNode(splitPath(device)[1] ?? "")}`;
    const found = [
      await this.#session.query(`SHOW DATABASES ${top}`),
      await this.#session.query(`SHOW DATABASES ${top}.**`),
    ];
    return found.flatMap(({ rows }) => rows.map(({ cells }) => String(cells[0])));
  }
}

function sqlDevices(targets: readonly TargetRows[]): string {
  return targets.map(({ path }) => `root.${sqlBelowRoot(path)}`).join();
}
