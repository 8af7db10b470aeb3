/** Finds what is wrong in a parcel by sending single points of it. All that is good is sent again afterwards. */
import type { Time } from "../../model/row.ts";
import { sliceRows, type Tablet, tabletOf } from "../batch/tablet.ts";
import type { Failure } from "../client/status.ts";

export type Send = (tablets: readonly Tablet[]) => Promise<Failure | undefined>;

/** The series of a device that fail alone, each with its failure. */
export function failingSeries(tablets: readonly Tablet[], send: Send): Promise<[name: string, failure: Failure][]> {
  const points = new Map<string, Tablet>();
  for (const { shape, rows, columns } of tablets) {
    for (const column of columns) {
      const row = column.cells.findLastIndex((cell) => cell !== null);
      if (row >= 0) points.set(column.name, sliceRows(tabletOf(shape, rows, [column]), row, row + 1));
    }
  }
  return bisect([...points], send);
}

async function bisect(points: readonly [string, Tablet][], send: Send): Promise<[string, Failure][]> {
  const failure = await send(points.map(([, tablet]) => tablet));
  if (!failure) return [];
  if (points.length === 1 || failure.kind === "later") return points.map(([name]) => [name, failure]);
  const middle = points.length >> 1;
  return [...(await bisect(points.slice(0, middle), send)), ...(await bisect(points.slice(middle), send))];
}

/** The latest time that IoTDB says is past the TTL. All earlier ones are too. */
export async function latestExpired(tablets: readonly Tablet[], send: Send): Promise<Time | undefined> {
  const rows = tablets
    .flatMap((tablet) => tablet.rows.map(({ time }, index) => ({ tablet, index, time })))
    .sort((a, b) => Number(a.time > b.time) - Number(a.time < b.time));
  let latest: Time | undefined;
  let low = 0;
  let high = rows.length;
  // A device with a wrong clock has only expired rows, so the newest is tried first.
  for (let next = high - 1; low < high; next = (low + high) >> 1) {
    const { tablet, index, time } = rows[next] as (typeof rows)[number];
    const failure = await send([sliceRows(tablet, index, index + 1)]);
    if (failure?.kind === "expired") {
      latest = time;
      low = next + 1;
    } else high = next;
  }
  return latest;
}
