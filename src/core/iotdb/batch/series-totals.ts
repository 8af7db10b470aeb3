/**
 * Counts and sums of many rows. Comparing them with those in IoTDB takes far fewer bytes than sending the rows.
 *
 * Equal totals alone prove too little: a lost point may have replaced another, which IoTDB then has in its place. So
 * rows can be compared only if the times of each series rise, and its last time was never written before. IoTDB loses
 * its latest writes, so any loss then takes that last point too, and no older point can be mistaken for it.
 */
import { deviceOf, type Row, type Shape, type Time, type Value } from "../../model/row.ts";

/** This bounds the memory. With more series, the queries would cost about as much as the rows. */
const MAX_SERIES = 10_000;
const SERIES_PER_QUERY = 100;

export interface SeriesTotal {
  readonly name: string;
  readonly isNumeric: boolean;
  readonly from: Time;
  count: number;
  sum: number;
  /** The sum of the absolute values. */
  magnitude: number;
  to: Time;
  /** The value at `to`. */
  last: Value;
}

/** Series of one device that span the same times. */
export interface TotalsQuery {
  readonly shape: Shape;
  /** In a table, the device's tags and its latest attributes. */
  readonly labels: ReadonlyMap<string, Value>;
  readonly series: readonly SeriesTotal[];
}

interface DeviceTotals {
  readonly shape: Shape;
  readonly labels: Map<string, Value>;
  readonly series: Map<string, SeriesTotal>;
}

/** Adds up rows whose values have the types of their series, as those of the tail do. */
export class SeriesTotals {
  /** Once false, it stays so, whatever is added. */
  canBeCompared = true;
  readonly #devices = new Map<string, DeviceTotals>();
  #seriesCount = 0;

  /** Rows must come in the order in which they were written. */
  add(row: Row): void {
    if (!this.canBeCompared) return;
    const { shape, time, values } = row;
    const key = deviceOf(row);
    const device: DeviceTotals = this.#devices.get(key) ?? { shape, labels: new Map(), series: new Map() };
    this.#devices.set(key, device);
    for (const [index, name] of shape.names.entries()) {
      const value = values[index] ?? null;
      if (value === null) continue;
      if (shape.model === "table" && shape.categories[index] !== "FIELD") {
        device.labels.set(name, value);
        continue;
      }
      const type = shape.types[index];
      let total = device.series.get(name);
      if (!total) {
        const isNumeric = type === "INT32" || type === "INT64" || type === "FLOAT" || type === "DOUBLE";
        total = { name, isNumeric, from: time, count: 0, sum: 0, magnitude: 0, to: time, last: value };
        device.series.set(name, total);
        if (++this.#seriesCount > MAX_SERIES) this.canBeCompared = false;
      } else if (time <= total.to) {
        // A message that a device has sent twice is one point.
        if (time < total.to || value !== total.last) this.canBeCompared = false;
        continue;
      }
      const number = !total.isNumeric ? 0 : type === "FLOAT" ? Math.fround(Number(value)) : Number(value);
      total.count++;
      total.sum += number;
      total.magnitude += Math.abs(number);
      total.to = time;
      total.last = value;
    }
  }

  /** What to ask IoTDB about the rows so far. Undefined if no answer would show that it has them. */
  queries(isNewTime: (time: Time) => boolean): TotalsQuery[] | undefined {
    if (!this.canBeCompared) return undefined;
    const queries: TotalsQuery[] = [];
    for (const { shape, labels, series } of this.#devices.values()) {
      const copies = [...series.values()].map((total) => ({ ...total }));
      if (!copies.every(({ to }) => isNewTime(to))) return undefined;
      for (const alike of Map.groupBy(copies, ({ from, to }) => `${from} ${to}`).values()) {
        while (alike.length > 0) {
          queries.push({ shape, labels: new Map(labels), series: alike.splice(0, SERIES_PER_QUERY) });
        }
      }
    }
    return queries;
  }
}
