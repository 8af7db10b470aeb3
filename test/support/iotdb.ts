import { findOrStartIotdb, startIotdb as startServer } from "../../scripts/iotdb/server.ts";
import { featuresOf } from "../../src/core/iotdb/client/versions.ts";
import { lacksIotdb, uniqueName } from "./tools.ts";

/** Long enough for a hook that may have to download and start IoTDB on a busy machine. */
export const IOTDB_TIMEOUT = 300_000;

function withReaders(iotdb) {
  return {
    ...iotdb,

    /** `{ "d1.s1": { type, points: [[time, text]] } }` for the series below `path` that have points. */
    async seriesUnder(path) {
      const found = {};
      for (const { Timeseries: series, DataType: type } of await iotdb.sql(`SHOW TIMESERIES ${path}.**`)) {
        const rows = await iotdb.sql(`SELECT ${series.slice("root.".length)} AS v FROM root`);
        const points = rows.map(({ Time, v }) => [Number.isSafeInteger(+Time) ? +Time : BigInt(Time), v]);
        if (points.length > 0) found[series.slice(path.length + 1)] = { type, points };
      }
      return found;
    },

    /** The points in all the series that a pattern such as `root.sg.*.s1` or `root.sg.**` matches. */
    async countPoints(pattern) {
      const [counts = {}] = await iotdb.sql(`SELECT count(${pattern.slice("root.".length)}) FROM root`);
      return Object.values(counts).reduce((sum, count) => sum + Number(count), 0);
    },

    [Symbol.asyncDispose]: iotdb.stop,
  };
}

/** A separate server, which the test may kill or reconfigure. It takes about 10 s to start. */
export async function startIotdb(options) {
  return withReaders(await startServer(options));
}

let shared = null;

/** The server that all tests share. A test must use its own paths and users, and must not reconfigure it. */
export function sharedIotdb() {
  shared ??= findOrStartIotdb().then((iotdb) => withReaders({ ...iotdb, stop: async () => {} }));
  return shared;
}

const FEATURES = {
  tables: ({ hasTables }) => hasTables,
  "the types BLOB, STRING, DATE and TIMESTAMP": ({ missingTypes }) => missingTypes.length === 0,
  "compressed batches": ({ takesCompressedBatches }) => takesCompressedBatches,
};

async function lacksFeature(name) {
  if (lacksIotdb()) return true;
  // The default server has them all. It is not asked, so that no test can be skipped there by mistake.
  if (!process.env.IOTDB_TEST_HOME) return false;
  const [row] = await (await sharedIotdb()).sql("SHOW VERSION");
  const [version] = Object.values(row);
  if (FEATURES[name](featuresOf(version))) return false;
  console.warn(`Skipping tests: IoTDB ${version} lacks ${name}`);
  return true;
}

/** For `test.skipIf`: whether the version of IoTDB under test lacks a feature. */
export const lacksTables = () => lacksFeature("tables");
export const lacksNewTypes = () => lacksFeature("the types BLOB, STRING, DATE and TIMESTAMP");
export const lacksCompression = () => lacksFeature("compressed batches");

/** A tree path for one test. All are in one database, because each new database costs IoTDB time and memory. */
export function uniquePath(prefix) {
  return `root.tests.${uniqueName(prefix)}`;
}
