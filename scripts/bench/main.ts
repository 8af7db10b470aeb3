import { existsSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { resolve } from "node:path";
import { defineCommand, runMain } from "citty";
import { findOrStartIotdb } from "../iotdb/server.ts";
import { binaryPath, buildBinary } from "../shared/gateway.ts";
import { freePort } from "../shared/ports.ts";
import { exitOnSignal } from "../shared/processes.ts";
import { Bench, type Scenario, type Sizes } from "./bench.ts";
import { chart } from "./chart.ts";
import { type Figure, median, meetsTarget, table } from "./figure.ts";
import { dropFromCache } from "./meter.ts";
import { backlog, drain } from "./scenarios/backlog.ts";
import { disk } from "./scenarios/disk.ts";
import { idle, manyClients, steady } from "./scenarios/footprint.ts";
import { loads, lowMemory } from "./scenarios/loads.ts";
import { memoryLimit } from "./scenarios/memory-limit.ts";
import { metered, resend, uplink } from "./scenarios/metered.ts";
import { pool } from "./scenarios/pool.ts";
import { soak } from "./scenarios/soak.ts";
import { source } from "./scenarios/source.ts";
import { stalled } from "./scenarios/stalled.ts";
import { standard } from "./scenarios/standard.ts";
import { latency, slowSync, smallBoard } from "./scenarios/sync.ts";
import { manyTopics, recordCost } from "./scenarios/topics.ts";
import { writerAlone } from "./scenarios/writer.ts";
import { VARIATIONS } from "./variations.ts";

const TARGETS = { drain, "slow-sync": slowSync, latency, idle, steady, backlog, disk, uplink, clients: manyClients };
const TOPICS = { topics: manyTopics, "record-cost": recordCost };
const SMALL_MACHINES = { "low-memory": lowMemory, "memory-limit": memoryLimit, "small-board": smallBoard };
const SCENARIOS: Record<string, Scenario> = {
  standard,
  ...TARGETS,
  ...TOPICS,
  metered,
  resend,
  stalled,
  pool,
  source,
  loads,
  writer: writerAlone,
  ...SMALL_MACHINES,
  soak,
};
/** `low-memory` includes all that `loads` measures. */
const ALL = Object.keys(SCENARIOS).filter((name) => name !== "soak" && name !== "loads");
const NAMES = [...Object.keys(SCENARIOS), "all"].join(", ");
const LOAD_NAMES = Object.keys(VARIATIONS);

const SIZES = { rounds: 5, messages: 500_000, backlog: 1_000_000, clients: 5000, seconds: 20, minutes: 30 };
const QUICK_SIZES = { ...SIZES, rounds: 2, messages: 200_000, backlog: 300_000, seconds: 8, minutes: 3 };

function fail(text: string, code = 64): never {
  console.error(text);
  process.exit(code);
}

function chooseScenarios(words: readonly string[]): [string, Scenario][] {
  const names = words.flatMap((word) => (word === "all" ? ALL : word));
  return names.map((name) => [name, SCENARIOS[name] ?? fail(`There is no scenario "${name}". Choose from: ${NAMES}`)]);
}

/** Words are scenarios or loads. `shapes` is every load. Loads without a scenario run in the scenario `loads`. */
function choose(words: readonly string[]): { scenarios: [string, Scenario][]; loadNames: string[] | undefined } {
  const expanded = [...new Set(words.flatMap((word) => (word === "shapes" ? LOAD_NAMES : word)))];
  const { load, scenario = [] } = Object.groupBy(expanded, (word) => (LOAD_NAMES.includes(word) ? "load" : "scenario"));
  const takesLoads = scenario.some((name) => ["all", "loads", "low-memory", "memory-limit"].includes(name));
  if (load && !takesLoads) scenario.push("loads");
  return { scenarios: chooseScenarios(scenario.length > 0 ? scenario : ["standard"]), loadNames: load };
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
      bench.noteFailure(name, error);
    }
  }
  return results;
}

function sizeArg(name: keyof typeof SIZES, what: string): { type: "string"; description: string } {
  return { type: "string", description: `${what}: ${SIZES[name]} (${QUICK_SIZES[name]})` };
}

const command = defineCommand({
  meta: { name: "npm run bench --", description: "Measures the compiled binary beside its peers" },
  args: {
    scenarios: {
      type: "positional",
      required: false,
      description: `${NAMES}. Loads: ${LOAD_NAMES.join(", ")}, shapes`,
    },
    quick: { type: "boolean", description: "Few and short rounds, with the sizes in brackets" },
    rounds: sizeArg("rounds", "Measured rounds, after one to warm up"),
    messages: sizeArg("messages", "Messages in a round of the standard load"),
    backlog: sizeArg("backlog", "Messages in the smaller backlog"),
    clients: sizeArg("clients", "Connections in the clients scenario"),
    seconds: sizeArg("seconds", "Time to watch idle. Steady loads run twice as long"),
    minutes: sizeArg("minutes", "Length of the soak"),
    released: { type: "string", valueHint: "file", description: "An earlier binary, to run beside this one in loads" },
    peers: { type: "boolean", default: true, description: "Runs the built-in service, Mosquitto and Telegraf too" },
    "builtin-port": { type: "string", description: "The built-in MQTT service's port, with IOTDB_TEST_URL" },
    json: { type: "string", default: "dist/bench.json", description: "Where to write every sample" },
    chart: { type: "string", default: "docs/performance.svg", description: "Where to draw the standard load" },
  },
  async run({ args }) {
    const { scenarios, loadNames } = choose(args._);
    const size = (name: keyof typeof SIZES): number => {
      const value = args[name] ?? (args.quick ? QUICK_SIZES : SIZES)[name];
      return Number(value) > 0 ? Number(value) : fail(`--${name} must be a positive number, not "${value}"`);
    };
    const released = args.released && resolve(args.released);
    if (released && !existsSync(released)) fail(`--released: there is no file ${released}`);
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
    for (const binary of [binaryPath(), released]) if (binary) await dropFromCache(binary);
    const [{ Version: version } = {}] = await iotdb.sql("SHOW VERSION");
    const machine = `${availableParallelism()} cores of ${cpus()[0]?.model} (${process.arch}), IoTDB ${version}`;
    const bench = new Bench(iotdb, sizes, {
      builtinPort: builtinMqttPort,
      peers: args.peers,
      released,
      loads: loadNames,
    });
    const results = await measure(bench, scenarios);
    if (process.env.IOTDB_TEST_URL) await bench.dropDatabases();
    await iotdb.stop();

    console.log(`\n${machine}\n\n${table([...results.values()].flat())}\n`);
    const figures = [...results].flatMap(([scenario, list]) =>
      list.map((one) => ({ scenario, ...one, median: median(one.samples), met: meetsTarget(one) })),
    );
    await Bun.write(args.json, `${JSON.stringify({ at: new Date(), machine, sizes, figures }, null, 2)}\n`);
    console.log(`Wrote ${args.json}`);
    const headline = results.get("standard");
    if (headline && args.peers) {
      await Bun.write(args.chart, chart(headline, machine));
      console.log(`Drew ${args.chart}`);
    }
    process.exit(bench.failures.length === 0 ? 0 : 1);
  },
});

await runMain(command);
