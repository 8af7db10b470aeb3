import type { GatewayOptions, GatewayProcess } from "../../shared/gateway.ts";
import { freePort, LOOPBACK } from "../../shared/ports.ts";
import type { Bench } from "../bench.ts";
import { gatewayContender, untilForwarded } from "../contenders.ts";
import { type Figure, figure, median, rounded } from "../figure.ts";
import { prepareLoad, runLoad } from "../load/generator.ts";
import { now, type RowLocation, STANDARD_LOAD } from "../load/plan.ts";
import { peakMemory } from "../meter.ts";
import { Rounds, runRound } from "../rounds.ts";

/** The most that the generator encodes at once. */
const CHUNK = 1_000_000;

export function startOffline(bench: Bench, options: GatewayOptions = {}): Promise<GatewayProcess> {
  return bench.startGateway({ ...options, iotdb: { url: `${LOOPBACK}:${freePort()}` } });
}

/** Publishes standard messages `from` up to `to`. */
export async function fill(gateway: GatewayProcess, location: RowLocation, from: number, to: number): Promise<void> {
  for (let after = from; after < to; after += CHUNK) {
    await runLoad({ ...STANDARD_LOAD, location, port: gateway.port, after, messages: Math.min(CHUNK, to - after) });
  }
}

/** A restart leaves the reconnect back-off out of what is measured. Resolves with the time it began to listen. */
export async function goOnline(gateway: GatewayProcess, url: string): Promise<number> {
  gateway.configure({ gateway_iotdb_urls: url });
  await gateway.restart();
  return now();
}

export async function drainOnce(
  bench: Bench,
  options?: GatewayOptions,
): Promise<{ rate: number; p99: number; peak: number }> {
  const { backlog } = bench.sizes;
  const location = bench.newLocation();
  await using gateway = await startOffline(bench, options);
  await fill(gateway, location, 0, backlog);
  await bench.flush();

  const start = await goOnline(gateway, bench.iotdb.url);
  const trickle = { ...STANDARD_LOAD, rate: 1000, messages: 30_000, location: bench.newLocation(), port: gateway.port };
  await using generator = await prepareLoad(trickle);
  const publishing = generator.run();
  await untilForwarded(gateway, backlog);
  const rate = (backlog * 1000) / (now() - start);
  generator.stop();
  await publishing;

  await bench.assertStored(location, STANDARD_LOAD, backlog);
  console.error(`  drained at ${rounded(rate)} messages/s`);
  return { rate, p99: (await generator.latencies()).p99, peak: peakMemory(gateway.pid) };
}

/** Catching up after an outage, while 1,000 messages a second go on arriving. */
export async function drain(bench: Bench): Promise<Figure[]> {
  await using contender = gatewayContender(await bench.startGateway(), "Standard load");
  const standard = { contender, load: STANDARD_LOAD, messages: bench.sizes.messages };
  const arrivals = new Rounds();
  const drains = [];
  // After a round to warm up, the two alternate, so that a slow period of the machine affects both.
  await runRound(bench, standard);
  for (let number = 0; number < bench.sizes.rounds; number++) {
    const round = await runRound(bench, standard);
    if (round) arrivals.all.push(round);
    drains.push(await drainOnce(bench));
  }

  const rates = drains.map(({ rate }) => rate);
  const lead = median(rates) / median(arrivals.of("rate"));
  return [
    figure("Drain: stored", "messages/s", rates),
    figure("Drain: the standard load, in turns with it", "messages/s", arrivals.of("rate")),
    figure("Drain: over the standard load", "times", lead, { atLeast: 1 }),
    figure(
      "Drain: p99 ack at 1,000 messages/s",
      "ms",
      drains.map(({ p99 }) => p99),
      { atMost: 25 },
    ),
    figure(
      "Drain: peak memory",
      "MB",
      drains.map(({ peak }) => peak),
      { atMost: 128 },
    ),
  ];
}

/** Start-up time and memory with a backlog, and with one ten times as large. */
export async function backlog(bench: Bench): Promise<Figure[]> {
  const small = bench.sizes.backlog;
  const location = bench.newLocation();
  await using gateway = await startOffline(bench);
  const figures: Figure[] = [];
  const medians: number[] = [];

  for (const [from, to] of [
    [0, small],
    [small, 10 * small],
  ] as const) {
    await fill(gateway, location, from, to);
    const [starts, memories]: [number[], number[]] = [[], []];
    for (let round = 0; round < bench.sizes.rounds; round++) {
      await gateway.kill();
      const start = now();
      await gateway.start();
      starts.push((now() - start) / 1000);
      await Bun.sleep(1000);
      memories.push(peakMemory(gateway.pid));
    }
    const { queued } = (await gateway.snapshot()).messages;
    if (queued !== to) throw new Error(`The backlog holds ${queued} of ${to} messages`);
    const title = `Backlog of ${to.toLocaleString("en-US")}`;
    figures.push(figure(`${title}: listening after SIGKILL and start`, "s", starts, { atMost: 1 }));
    figures.push(figure(`${title}: memory after the start`, "MB", memories));
    medians.push(median(memories));
  }
  const [before = 0, after = 0] = medians;
  return [...figures, figure("Ten times the backlog: memory", "times", after / before, { atMost: 1.1 })];
}
