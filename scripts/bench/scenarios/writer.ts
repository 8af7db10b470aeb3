/** How fast IoTDB takes rows from a writer that does nothing else. No gateway can store them faster in one session. */
import { loadConfiguration } from "../../../src/config/load.ts";
import { type Tablet, tabletOf } from "../../../src/core/iotdb/batch/tablet.ts";
import { IotdbSession } from "../../../src/core/iotdb/client/session.ts";
import { failureOf } from "../../../src/core/iotdb/client/status.ts";
import { readEndpoints } from "../../../src/core/iotdb/endpoints.ts";
import { TreeModel } from "../../../src/core/iotdb/write/tree-model.ts";
import { treeShape } from "../../../src/core/model/shapes.ts";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import type { Bench } from "../bench.ts";
import { type Figure, figure } from "../figure.ts";
import { columnNames } from "../load/payloads.ts";
import { cpuSeconds } from "../meter.ts";

interface Grouping {
  readonly title: string;
  readonly devices: number;
  readonly columns: number;
  readonly rowsPerDevice: number;
  readonly call: "insert" | "insertRecords";
}

const MANY = { devices: 5000, columns: 4, rowsPerDevice: 1, call: "insert" } as const;
const GROUPINGS: readonly Grouping[] = [
  { ...MANY, title: "50 devices, tablets of 100 rows", devices: 50, rowsPerDevice: 100 },
  { ...MANY, title: "5,000 devices, tablets of 1 row" },
  { ...MANY, title: "5,000 devices, records", call: "insertRecords" },
  { ...MANY, title: "5,000 devices, tablets of 5 rows", rowsPerDevice: 5 },
  { ...MANY, title: "20,000 devices with 1 value, records", devices: 20_000, columns: 1, call: "insertRecords" },
];
const TABLETS_PER_REQUEST = 1000;
const FRAME_BYTES = 64 * 2 ** 20;

/** One tablet for each device. Every pass has later times than the one before. */
function tabletsFor({ devices, columns, rowsPerDevice }: Grouping, path: string, pass: number): Tablet[] {
  const names = columnNames(columns);
  const times = Array.from({ length: rowsPerDevice }, (_, row) => 1000 * (pass * rowsPerDevice + row));
  const cells = times.map((time) => 20 + (time % 7000) / 100_000);
  const filled = names.map((name) => ({ name, type: "DOUBLE", category: "FIELD", cells }) as const);
  return Array.from({ length: devices }, (_, device) => {
    const shape = treeShape({ device: `${path}.d${device}`, names });
    return tabletOf(shape, times, filled);
  });
}

async function openModel({ iotdb }: Bench): Promise<{ model: TreeModel } & Disposable> {
  const runtime = bunRuntime();
  const { settings } = await loadConfiguration({ set: [`gateway_iotdb_urls=${iotdb.url}`], env: {} });
  const [endpoint] = await readEndpoints({ runtime, settings });
  if (!endpoint) throw new Error("IoTDB has no address");
  const session = await IotdbSession.open(runtime, endpoint, { username: "root", password: "root" }, "tree");
  return { model: new TreeModel(session, runtime.clock, FRAME_BYTES), [Symbol.dispose]: () => session.close() };
}

async function send(model: TreeModel, { call }: Grouping, tablets: readonly Tablet[]): Promise<void> {
  for (let first = 0; first < tablets.length; first += TABLETS_PER_REQUEST) {
    const failure = failureOf(await model[call](tablets.slice(first, first + TABLETS_PER_REQUEST), false));
    if (failure) throw new Error(`IoTDB refused the rows: ${failure.text}`);
  }
}

/** The first round makes the series and warms IoTDB up, and does not count. */
export async function writerAlone(bench: Bench): Promise<Figure[]> {
  using opened = await openModel(bench);
  const serverCpu = (): number => bench.iotdb.dataNodes.reduce((sum, { pid }) => sum + (pid ? cpuSeconds(pid) : 0), 0);
  const trials = GROUPINGS.map((grouping) => {
    const { database, name } = bench.newLocation();
    return { grouping, path: `root.${database}.${name}`, rates: [] as number[], cpu: [] as number[] };
  });
  for (let round = 0; round <= bench.sizes.rounds; round++) {
    for (const { grouping, path, rates, cpu } of trials) {
      const rowsPerPass = grouping.devices * grouping.rowsPerDevice;
      const passes = Math.ceil(bench.sizes.messages / 5 / rowsPerPass);
      const all = Array.from({ length: passes }, (_, pass) => tabletsFor(grouping, path, round * passes + pass));
      const [startedAt, cpuBefore] = [performance.now(), serverCpu()];
      for (const tablets of all) await send(opened.model, grouping, tablets);
      if (round === 0) continue;
      rates.push((1000 * passes * rowsPerPass) / (performance.now() - startedAt));
      cpu.push((1e6 * (serverCpu() - cpuBefore)) / (passes * rowsPerPass));
    }
  }
  return trials.flatMap(({ grouping: { title }, rates, cpu }) => [
    figure(`Writer alone, ${title}`, "rows/s", rates),
    ...(bench.iotdb.dataNodes.length > 0 ? [figure(`Writer alone, ${title}: IoTDB's CPU a row`, "µs", cpu)] : []),
  ]);
}
