import { availableParallelism, cpus } from "node:os";
import { defineCommand, runMain } from "citty";
import { findOrStartIotdb } from "../iotdb/server.ts";
import { buildBinary } from "../shared/gateway.ts";
import { freePort } from "../shared/ports.ts";
import { exitOnSignal } from "../shared/processes.ts";
import { Bench, type Scenario, type Sizes } from "./bench.ts";
import { chart } from "./chart.ts";
import { type Figure, median, meetsTarget, table } from "./figure.ts";
import { backlog, drain, uplink } from "./scenarios/backlog.ts";
import { disk } from "./scenarios/disk.ts";
import { idle, manyClients, steady } from "./scenarios/footprint.ts";
import { pool } from "./scenarios/pool.ts";
import { shapes } from "./scenarios/shapes.ts";
import { soak } from "./scenarios/soak.ts";
import { stalled } from "./scenarios/stalled.ts";
import { standard } from "./scenarios/standard.ts";
import { latency, slowSync } from "./scenarios/sync.ts";

const TARGETS = { drain, "slow-sync": slowSync, latency, idle, steady, backlog, disk, uplink, clients: manyClients };
const SCENARIOS: Record<string, Scenario> = { standard, ...TARGETS, stalled, pool, ...shapes, soak };
const GROUPS: Record<string, string[]> = {
  all: Object.keys(SCENARIOS).filter((name) => name !== "soak"),
  shapes: Object.keys(shapes),
};
const NAMES = [...Object.keys(SCENARIOS), ...Object.keys(GROUPS)].join(", ");

function fail(text: string, code = 64): never {
  console.error(text);
  process.exit(code);
}

function choose(words: readonly string[]): [string, Scenario][] {
  const names = words.length === 0 ? ["standard"] : words.flatMap((word) => GROUPS[word] ?? word);
  return names.map((name) => [name, SCENARIOS[name] ?? fail(`There is no scenario "${name}". Choose from: ${NAMES}`)]);
}

/** A scenario that fails is reported, and the others still run. */
async function measure(bench: Bench, chosen: readonly [string, Scenario][]): Promise<Map<string, Figure[]>> {
  const results = new Map<string, Figure[]>();
  for (const [name, scenario] of chosen) {
    console.error(name);
    const start = performance.now();
    try {
      results.set(name, await scenario(bench));
      console.error(`  took ${Math.round((performance.now() - start) / 1000)} s`);
    } catch (error) {
      console.error(`  FAILED: ${(error as Error).message}`);
    }
  }
  return results;
}

const command = defineCommand({
  meta: { name: "npm run bench --", description: "Measures the compiled binary beside its peers" },
  args: {
    scenarios: { type: "positional", required: false, description: NAMES },
    rounds: { type: "string", default: "5", description: "Measured rounds, after one to warm up" },
    messages: { type: "string", default: "500000", description: "Messages in a round of the standard load" },
    backlog: { type: "string", default: "1000000", description: "Messages in the smaller backlog" },
    clients: { type: "string", default: "5000", description: "Connections in the clients scenario" },
    seconds: { type: "string", default: "20", description: "Time to watch idle. Steady loads run twice as long" },
    minutes: { type: "string", default: "30", description: "Length of the soak" },
    "builtin-port": { type: "string", description: "The built-in MQTT service's port, with IOTDB_TEST_URL" },
    json: { type: "string", default: "dist/bench.json", description: "Where to write every sample" },
    chart: { type: "string", default: "docs/performance.svg", description: "Where to draw the standard load" },
  },
  async run({ args }) {
    const chosen = choose(args._);
    const size = (name: "rounds" | "messages" | "backlog" | "clients" | "seconds" | "minutes"): number =>
      Number(args[name]) > 0 ? Number(args[name]) : fail(`--${name} must be a positive number, not "${args[name]}"`);
    const sizes: Sizes = {
      rounds: size("rounds"),
      messages: size("messages"),
      backlog: size("backlog"),
      clients: size("clients"),
      seconds: size("seconds"),
      soakMinutes: size("minutes"),
    };
    if (process.platform !== "linux") fail("The benchmark reads /proc, so it needs Linux.", 1);
    exitOnSignal(130);

    console.error("Building the binary and starting IoTDB…");
    const builtinMqttPort = Number(args["builtin-port"]) || (process.env.IOTDB_TEST_URL ? undefined : freePort());
    const [iotdb] = await Promise.all([findOrStartIotdb({ stock: true, builtinMqttPort }), buildBinary()]).catch(
      (error: Error) => fail(error.message, 1),
    );
    const [{ Version: version } = {}] = await iotdb.sql("SHOW VERSION");
    const machine = `${availableParallelism()} cores of ${cpus()[0]?.model} (${process.arch}), IoTDB ${version}`;
    const bench = new Bench(iotdb, sizes, builtinMqttPort);
    const results = await measure(bench, chosen);
    if (process.env.IOTDB_TEST_URL) await bench.dropDatabases();
    await iotdb.stop();

    console.log(`\n${machine}\n\n${table([...results.values()].flat())}\n`);
    const figures = [...results].flatMap(([scenario, list]) =>
      list.map((one) => ({ scenario, ...one, median: median(one.samples), met: meetsTarget(one) })),
    );
    await Bun.write(args.json, `${JSON.stringify({ at: new Date(), machine, sizes, figures }, null, 2)}\n`);
    console.log(`Wrote ${args.json}`);
    const headline = results.get("standard");
    if (headline) {
      await Bun.write(args.chart, chart(headline, machine));
      console.log(`Drew ${args.chart}`);
    }
    process.exit(chosen.every(([name]) => results.has(name)) ? 0 : 1);
  },
});

await runMain(command);
