import type { Iotdb, WriteResult, Writer } from "../iotdb/contract.ts";
import type { Row } from "../model/row.ts";

/** More sessions than this cost IoTDB threads and gain nothing. */
const MAX_LANES = 8;
/** A smaller batch is quicker in one call. */
const LEAST_ROWS_TO_SPLIT = 500;

/** Opens parallel sessions that act as one Writer. A client's rows share a session, which keeps them in order. */
export async function openLanes(iotdb: Iotdb, count: number): Promise<Writer> {
  const first = await iotdb.openWriter();
  if (count === 1) return first;
  const writers = [first];
  const close = (): void => {
    for (const writer of writers) writer.close();
  };
  try {
    while (writers.length < Math.min(count, MAX_LANES)) writers.push(await iotdb.openWriter());
  } catch (error) {
    close();
    throw error;
  }
  return {
    server: first.server,
    write: (rows) => (rows.length < LEAST_ROWS_TO_SPLIT ? first.write(rows) : writeInParallel(writers, rows)),
    holds: (witnesses) => first.holds(witnesses),
    ping: () => first.ping(),
    onLost: (listener) => {
      for (const writer of writers) writer.onLost(listener);
    },
    close,
  };
}

async function writeInParallel(writers: readonly Writer[], rows: readonly Row[]): Promise<WriteResult> {
  const laneOfClient = new Map<string, number>();
  const lanes = Map.groupBy(rows, ({ message: { source } }) => {
    const lane = laneOfClient.get(source.clientId) ?? laneOfClient.size % writers.length;
    laneOfClient.set(source.clientId, lane);
    return writers[lane] as Writer;
  });
  const results = await Promise.all([...lanes].map(([writer, share]) => writer.write(share)));
  const total = (field: "rows" | "points" | "bytes"): number => results.reduce((sum, result) => sum + result[field], 0);
  return {
    problems: results.flatMap((result) => result.problems),
    postponed: new Map(results.flatMap((result) => [...result.postponed])),
    witnesses: results.flatMap((result) => result.witnesses),
    rows: total("rows"),
    points: total("points"),
    bytes: total("bytes"),
  };
}
