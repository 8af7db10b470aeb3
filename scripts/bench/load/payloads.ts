import { encodeMap } from "./binary-formats.ts";
import type { Load, RowLocation } from "./plan.ts";

const FIRST_TIME = 1_760_000_000_000;
const NAMES = ["temp", "humidity", "pressure", "volts"];
/** In hundredths. */
const LEVELS = [2150, 4800, 101_325, 23_000];

export const FIRST_COLUMN = "temp";

export function columnNames(count: number): string[] {
  return Array.from({ length: count }, (_, column) => NAMES[column] ?? `m${column}`);
}

/** Makes the messages of a load. Readings are seeded random walks, so every contender gets the same ones. */
export class Payloads {
  readonly #load: Load;
  readonly #location: RowLocation;
  readonly #names: string[];
  readonly #namesJson: string;
  readonly #levels: Int32Array;
  #seed = 1;

  constructor(load: Load, location: RowLocation) {
    this.#load = load;
    this.#location = location;
    this.#names = columnNames(load.columns);
    this.#namesJson = JSON.stringify(this.#names);
    this.#levels = Int32Array.from(
      { length: load.devices * load.columns },
      (_, index) => (LEVELS[index % LEVELS.length] ?? 0) + this.#random(500),
    );
  }

  /** Devices take turns, so message `n` belongs to device `n % devices`. */
  topic(n: number): string {
    const { database, name } = this.#location;
    const { format, devices } = this.#load;
    const topic = `${format === "line" ? `${database}_tables` : name}/d${n % devices}`;
    return format === "bare" ? `${topic}/${this.#names[this.#bareColumn(n)]}` : topic;
  }

  payload(n: number): string | Buffer {
    const { format, devices, rowsPerMessage } = this.#load;
    const device = n % devices;
    const time = FIRST_TIME + Math.floor(n / devices) * rowsPerMessage * 1000;
    const path = `root.${this.#location.database}.${this.#location.name}.d${device}`;
    if (format === "bare") return this.#reading(device, this.#bareColumn(n));
    if (format === "csv") return `${time},${this.#readings(device)}`;
    if (format === "cbor" || format === "msgpack")
      return encodeMap(format, ["ts", ...this.#names], [time, ...this.#readings(device).map(Number)]);
    if (format === "tags") {
      const tags = this.#names.map((name, column) => `{"name":"${name}","value":${this.#reading(device, column)}}`);
      return `{"ts":${time},"tags":[${tags}]}`;
    }
    if (format === "flat") return `{"ts":${time},${this.#pairs(device, (name) => `"${name}":`)}}`;
    if (format === "line" || format === "tree-line") {
      const head = format === "line" ? `${this.#location.name},device=d${device}` : path;
      return `${head} ${this.#pairs(device, (name) => `${name}=`)} ${time}`;
    }
    const tail = `"measurements":${this.#namesJson},"values"`;
    if (rowsPerMessage === 1) return `{"device":"${path}","timestamp":${time},${tail}:[${this.#readings(device)}]}`;
    const times = Array.from({ length: rowsPerMessage }, (_, row) => time + row * 1000);
    return `{"device":"${path}","timestamps":[${times}],${tail}:[${times.map(() => `[${this.#readings(device)}]`)}]}`;
  }

  #pairs(device: number, key: (name: string) => string): string {
    const readings = this.#readings(device);
    return this.#names.map((name, column) => key(name) + readings[column]).join(",");
  }

  #readings(device: number): string[] {
    return this.#names.map((_, column) => this.#reading(device, column));
  }

  #reading(device: number, column: number): string {
    const index = device * this.#load.columns + column;
    const level = (this.#levels[index] ?? 0) + this.#random(11) - 5;
    this.#levels[index] = level;
    return this.#load.format === "text" ? `"state ${level}"` : String(level / 100);
  }

  #bareColumn(n: number): number {
    return Math.floor(n / this.#load.devices) % this.#load.columns;
  }

  #random(below: number): number {
    this.#seed = (Math.imul(this.#seed, 1_664_525) + 1_013_904_223) >>> 0;
    return (this.#seed >>> 8) % below;
  }
}
