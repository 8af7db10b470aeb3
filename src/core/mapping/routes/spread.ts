import { PayloadError } from "../../model/problem.ts";
import { type Row, type Time, targetOf } from "../../model/row.ts";
import { addTime } from "../../model/time.ts";
import { type Job, report } from "./job.ts";

/** The device and measurements that a row has values for. In a table, tags tell one device from another. */
function seriesOf({ shape, values }: Row): [device: string, names: string[]] {
  const isField = (index: number): boolean => shape.model === "tree" || shape.categories[index] === "FIELD";
  const tags = shape.names.flatMap((name, index) => (isField(index) ? [] : [`${name}=${values[index]}`]));
  const device = shape.model === "tree" ? shape.device : [targetOf(shape), ...tags.sort()].join("\n");
  return [device, shape.names.filter((_, index) => isField(index) && values[index] !== null)];
}

/**
 * Rows of one message that have no time would overwrite each other at its arrival time. The last keeps that time, and
 * each earlier one of the same series goes one unit further back. One that would meet the topic's previous message
 * is reported instead.
 */
export function spreadUntimed(job: Job, rows: readonly Row[], arrival: Time): Row[] {
  const { message, match, context } = job;
  const gap = message.receivedAt - match.lastArrival;
  const room = (gap < 0 ? Number.POSITIVE_INFINITY : gap) * { ms: 1, us: 1e3, ns: 1e6 }[context.precision];
  const takenByDevice = new Map<string, Map<string, number>>();
  const spread: Row[] = [];
  for (const row of rows.toReversed()) {
    const [device, series] = row.time === arrival ? seriesOf(row) : ["", []];
    const taken = takenByDevice.get(device) ?? new Map<string, number>();
    takenByDevice.set(device, taken);
    const steps = series.reduce((most, name) => Math.max(most, taken.get(name) ?? 0), 0);
    for (const name of series) taken.set(name, steps + 1);
    if (steps === 0) spread.push(row);
    else if (steps < room) spread.push({ ...row, time: addTime(arrival, -steps) });
    else {
      const fault = `several rows for ${targetOf(row.shape)} have no time, and came too fast to get one each`;
      report(job, new PayloadError(`${fault}; give each row a timestamp`, "time"));
    }
  }
  return spread.reverse();
}
