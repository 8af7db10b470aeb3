import { type Tablet, totalRows } from "../iotdb/batch/tablet.ts";
import type { Iotdb, WriteResult, Writer } from "../iotdb/contract.ts";
import type { Row } from "../model/row.ts";

/** More sessions than this cost IoTDB threads and gain nothing. */
const MAX_WRITERS = 8;
/** A smaller batch is quicker in one call. */
const MIN_ROWS_TO_SPLIT = 500;

/** Opens parallel sessions that act as one Writer. A client's unpacked rows share a session, which keeps them in order. */
export async function openParallelWriter(iotdb: Iotdb, count: number): Promise<Writer> {
  const first = await iotdb.openWriter();
  if (count === 1) return first;
  const writers = [first];
  const close = (): void => {
    for (const writer of writers) writer.close();
  };
  try {
    while (writers.length < Math.min(count, MAX_WRITERS)) writers.push(await iotdb.openWriter());
  } catch (error) {
    close();
    throw error;
  }
  return {
    server: first.server,
    write: (rows) => (rows.length < MIN_ROWS_TO_SPLIT ? first.write(rows) : writeInParallel(writers, rows)),
    newPackedRows: (messages) => first.newPackedRows(messages),
    writePacked: (tablets) => writePackedInParallel(writers, tablets),
    canReadBack: (points) => first.canReadBack(points),
    countMatching: (queries) => first.countMatching(queries),
    ping: (hasJustAnswered) => first.ping(hasJustAnswered),
    onLost: (listener) => {
      for (const writer of writers) writer.onLost(listener);
    },
    close,
  };
}

async function writeInParallel(writers: readonly Writer[], rows: readonly Row[]): Promise<WriteResult> {
  const indexOfClient = new Map<string, number>();
  const shares = Map.groupBy(rows, ({ message: { origin } }) => {
    const index = indexOfClient.get(origin.clientId) ?? indexOfClient.size % writers.length;
    indexOfClient.set(origin.clientId, index);
    return writers[index] as Writer;
  });
  return joinResults(await Promise.all([...shares].map(([writer, share]) => writer.write(share))));
}

/** No series is in two of the tablets, so their order does not matter. */
async function writePackedInParallel(writers: readonly Writer[], tablets: readonly Tablet[]): Promise<WriteResult> {
  const rows = totalRows(tablets);
  const count = rows < MIN_ROWS_TO_SPLIT ? 1 : writers.length;
  const shares = Map.groupBy(tablets, (_, index) => writers[Math.floor((index * count) / tablets.length)] as Writer);
  const result = joinResults(await Promise.all([...shares].map(([writer, share]) => writer.writePacked(share))));
  return result.rows === rows ? result : { ...result, tablets: [] };
}

function joinResults(results: readonly WriteResult[]): WriteResult {
  const total = (field: "rows" | "points" | "bytes" | "uncompressedBytes"): number =>
    results.reduce((sum, result) => sum + result[field], 0);
  return {
    problems: results.flatMap((result) => result.problems),
    postponed: new Map(results.flatMap((result) => [...result.postponed])),
    readBackPoints: results.flatMap((result) => result.readBackPoints),
    tablets: results.flatMap((result) => result.tablets),
    rows: total("rows"),
    points: total("points"),
    bytes: total("bytes"),
    uncompressedBytes: total("uncompressedBytes"),
  };
}
