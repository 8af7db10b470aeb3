import type { Iotdb } from "../iotdb/server.ts";
import { type GatewayOptions, GatewayProcess } from "../shared/gateway.ts";
import type { Figure } from "./figure.ts";
import { FIRST_COLUMN } from "./load/payloads.ts";
import { type Load, now, type RowLocation } from "./load/plan.ts";

export interface Sizes {
  readonly rounds: number;
  /** In one round of the standard load. Other loads are sized in proportion. */
  readonly messages: number;
  /** The smaller of the two backlogs. */
  readonly backlog: number;
  readonly clients: number;
  /** For the scenarios that watch a steady state. */
  readonly seconds: number;
  readonly soakMinutes: number;
}

/** Which loads and contenders a run has. */
export interface BenchOptions {
  /** The port of IoTDB's own MQTT service, if it has one. */
  readonly builtinPort: number | undefined;
  /** False leaves out the built-in service, Mosquitto and Telegraf. */
  readonly peers: boolean;
  /** The path of an earlier release's binary, to run beside this one. */
  readonly released: string | undefined;
  /** Names in `VARIATIONS`. */
  readonly loads: readonly string[] | undefined;
}

export type Scenario = (bench: Bench) => Promise<Figure[]>;

/** If the count of rows does not grow for this long, the missing rows are lost. */
const STALL_TIMEOUT = 30_000;
/** IoTDB runs out of memory for a query over many more series. */
const MAX_SERIES_PER_QUERY = 600;

/** What scenarios share: one IoTDB, and a database in it that is new for this run. */
export class Bench {
  readonly iotdb: Iotdb;
  readonly sizes: Sizes;
  readonly options: BenchOptions;
  /** The scenarios and contenders that have failed. The others still run. */
  readonly failures: string[] = [];
  readonly database = `bench_${crypto.randomUUID().slice(0, 4)}`;
  #locations = 0;

  constructor(iotdb: Iotdb, sizes: Sizes, options: BenchOptions) {
    this.iotdb = iotdb;
    this.sizes = sizes;
    this.options = options;
  }

  noteFailure(name: string, error: unknown): void {
    this.failures.push(name);
    console.error(`  FAILED, ${name}: ${(error as Error).message}`);
  }

  newLocation(): RowLocation {
    return { database: this.database, name: `r${++this.#locations}` };
  }

  /** A running gateway on default settings. */
  startGateway(options: GatewayOptions = {}): Promise<GatewayProcess> {
    const settings = { gateway_device_prefix: `root.${this.database}`, ...options.settings };
    return new GatewayProcess({ iotdb: this.iotdb, ...options, settings }).start();
  }

  /**
   * The time of the first count that found every row, or undefined if some never came. Counting takes CPU from the
   * contender, so counts are far apart while the end is far away.
   */
  async whenStored(location: RowLocation, load: Load, rows: number): Promise<number | undefined> {
    let last = { at: now(), count: 0 };
    for (let first = true; ; first = false) {
      const at = now();
      const count = await this.#count(location, load, FIRST_COLUMN);
      if (count >= rows) return (await this.#count(location, load, "*")) === rows * load.columns ? at : undefined;
      if (count === last.count && at - last.at > STALL_TIMEOUT) return undefined;
      const left = first || count === last.count ? 0 : ((rows - count) * (at - last.at)) / (count - last.count);
      if (count > last.count) last = { at, count };
      await Bun.sleep(Math.min(3000, Math.max(50, 0.7 * left)));
    }
  }

  /** Throws unless IoTDB holds exactly these rows. */
  async assertStored(location: RowLocation, load: Load, rows: number): Promise<void> {
    if ((await this.#count(location, load, "*")) === rows * load.columns) return;
    if ((await this.whenStored(location, load, rows)) === undefined) {
      throw new Error(`IoTDB holds ${await this.#count(location, load, FIRST_COLUMN)} of ${rows} rows`);
    }
  }

  /** Lets each round start with empty memory tables, so that none pays for flushing another's. */
  async flush(): Promise<void> {
    if (await this.#exists()) await this.iotdb.sql(`FLUSH root.${this.database}`);
  }

  async dropDatabases(): Promise<void> {
    if (await this.#exists()) await this.iotdb.sql(`DELETE DATABASE root.${this.database}`);
    await this.iotdb.tableSql(`DROP DATABASE IF EXISTS ${this.database}_tables`);
  }

  async #exists(): Promise<boolean> {
    return (await this.iotdb.sql(`SHOW DATABASES root.${this.database}`)).length > 0;
  }

  /** Points in one column, or in `*`. In a table every row has all columns, so one is counted. */
  async #count({ database, name }: RowLocation, load: Load, column: string): Promise<number> {
    const width = column === "*" ? load.columns : 1;
    if (load.format === "line") {
      return width * sum(await this.iotdb.tableSql(`SELECT count(${FIRST_COLUMN}) FROM ${database}_tables.${name}`));
    }
    const devices = Array.from({ length: load.devices }, (_, index) => `root.${database}.${name}.d${index}`);
    const step = Math.ceil(MAX_SERIES_PER_QUERY / width);
    // A bare value's topic is a device of its own.
    const series = load.format === "bare" ? `${column}.value` : column;
    let points = 0;
    for (let first = 0; first < devices.length; first += step) {
      points += sum(await this.iotdb.sql(`SELECT count(${series}) FROM ${devices.slice(first, first + step)}`));
    }
    return points;
  }
}

function sum([counts = {}]: readonly object[]): number {
  return Object.values(counts).reduce((total: number, count) => total + Number(count), 0);
}
