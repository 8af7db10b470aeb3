/**
 * Finds how many of the tail's oldest rows IoTDB still has, so that only the others are sent again. It first compares
 * all rows except the newest. If they differ, it leaves out twice as many, and so on. A comparison that fails is cheap,
 * because it usually ends at its first query.
 */
import { SeriesTotals, type TotalsQuery } from "../../iotdb/batch/series-totals.ts";
import { YIELD_AFTER_BYTES, yieldToIo } from "../../util/yield.ts";
import type { ForwardContext } from "../options.ts";
import type { Sender } from "../sender.ts";
import type { Tail } from "./tail.ts";

/** A query and its answer take about as many bytes as half this many compressed rows. */
const ROWS_PER_QUERY = 400;
/** This many queries are always allowed, however short the tail is. */
const FREE_QUERIES = 16;
/** This gives 1,024 rows for the default `gateway_resend_size`. */
const TAIL_BYTES_PER_LAST_ROW = 64 * 1024;
const PAGE_BYTES = 16 * YIELD_AFTER_BYTES;

/** The rows of the tail before a position, and the queries that show whether IoTDB has them. */
interface TailStart {
  readonly end: number;
  readonly queries: readonly TotalsQuery[];
}

/** Only on a metered link. Elsewhere, sending the rows is quicker than asking about them. */
export function isWorthComparing(context: ForwardContext, tail: Tail): boolean {
  const { gateway_uplink_interval, gateway_uplink_compression } = context.settings;
  return (gateway_uplink_interval > 0 || gateway_uplink_compression) && candidateEnds(context, tail).length > 0;
}

/** The position before which IoTDB has every row of the tail. */
export async function findEndOfKeptRows(context: ForwardContext, tail: Tail, sender: Sender): Promise<number> {
  const { start, end } = tail.log;
  let queriesLeft = Math.max(FREE_QUERIES, (end - start) / ROWS_PER_QUERY);
  let first = 0;
  for (const candidate of (await addUp(context, tail, sender)).reverse()) {
    const { queries } = candidate;
    if (queries.length > queriesLeft) continue;
    // The device that differed last time is the most likely to differ again.
    first %= queries.length;
    const matching = await sender.countMatching([...queries.slice(first), ...queries.slice(0, first)]);
    if (matching === queries.length) return candidate.end;
    queriesLeft -= matching + 1;
    first += matching;
  }
  return start;
}

/** In rising order. The last rows are always sent, which gives the points that the next reconnect reads back. */
function candidateEnds({ settings }: ForwardContext, { log }: Tail): number[] {
  const ends: number[] = [];
  const lastRows = Math.max(1, Math.floor(settings.gateway_resend_size / TAIL_BYTES_PER_LAST_ROW));
  for (let rest = lastRows; log.end - rest >= log.start + lastRows; rest *= 2) ends.unshift(log.end - rest);
  return ends;
}

async function addUp(context: ForwardContext, tail: Tail, { server: { precision } }: Sender): Promise<TailStart[]> {
  const totals = new SeriesTotals();
  const candidates: TailStart[] = [];
  let next = tail.log.start;
  for (const end of candidateEnds(context, tail)) {
    while (next < end && totals.canBeCompared) {
      const { range, rows } = await tail.read([next, end], PAGE_BYTES, precision);
      for (const row of rows) totals.add(row);
      next = range[1];
      await yieldToIo(context.runtime.clock);
    }
    const queries = totals.queries((time) => tail.isAfterDroppedRows(time, precision));
    if (queries?.length) candidates.push({ end, queries });
  }
  return candidates;
}
