import { closeSync, fdatasyncSync, openSync, readFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { binaryPath } from "../../shared/gateway.ts";
import { tempFolder } from "../../shared/project.ts";
import type { Bench } from "../bench.ts";
import { gatewayContender, skipped, startMosquitto, startTelegraf } from "../contenders.ts";
import { type Figure, figure, median } from "../figure.ts";
import { STANDARD_LOAD } from "../load/plan.ts";
import { alternateRounds } from "../rounds.ts";

const SLOW_SYNC_MS = 30;
/** With -D the gateway stays our own child, so that killing it ends strace too. */
const WITH_SLOW_SYNCS = [
  ..."strace -D -f --seccomp-bpf -qq -o /dev/null -e trace=fsync,fdatasync -e".split(" "),
  `inject=fsync,fdatasync:delay_exit=${SLOW_SYNC_MS * 1000}`,
];

/** The standard load on a disk that syncs like an SD card. */
export async function slowSync(bench: Bench): Promise<Figure[]> {
  if (!Bun.which("strace")) return skipped("This scenario", "strace is not installed") ?? [];
  const command = [...WITH_SLOW_SYNCS, binaryPath()];
  await using contender = gatewayContender(await bench.startGateway({ command }));
  const roundsOf = await alternateRounds(bench, [
    { contender, load: STANDARD_LOAD, messages: Math.ceil(bench.sizes.messages / 5) },
  ]);

  const rates = roundsOf(contender).of("rate");
  const allowed = (STANDARD_LOAD.clients * STANDARD_LOAD.window * 1000) / SLOW_SYNC_MS;
  const shares = rates.map((rate) => (100 * rate) / allowed);
  return [
    figure(`Syncs of ${SLOW_SYNC_MS} ms: stored`, "messages/s", rates),
    figure(`Syncs of ${SLOW_SYNC_MS} ms: share of what the windows allow`, "%", shares, { atLeast: 70 }),
  ];
}

/** The standard load on one core, with slow syncs. Mosquitto and Telegraf share that core, and never sync. */
export async function smallBoard(bench: Bench): Promise<Figure[]> {
  if (!Bun.which("strace")) return skipped("This scenario", "strace is not installed") ?? [];
  const [, core = "0"] = /^Cpus_allowed_list:\s*(\d+)/m.exec(readFileSync("/proc/self/status", "utf8")) ?? [];
  const onOneCore = ["taskset", "--cpu-list", core];
  const command = [...onOneCore, ...WITH_SLOW_SYNCS, binaryPath()];
  await using gateway = gatewayContender(await bench.startGateway({ command }));
  await using telegraf = await startTelegraf(bench, onOneCore);
  const contenders = [gateway, telegraf].filter((contender) => contender !== undefined);
  const messages = Math.ceil(bench.sizes.messages / 5);
  const roundsOf = await alternateRounds(
    bench,
    contenders.map((contender) => ({ contender, load: STANDARD_LOAD, messages })),
  );

  return contenders.flatMap((contender) => {
    const [title, rounds] = [`Small board, ${contender.name}`, roundsOf(contender)];
    return [
      figure(`${title}: stored`, "messages/s", rounds.of("rate")),
      figure(`${title}: p99 ack`, "ms", rounds.of("p99")),
      figure(`${title}: CPU a message`, "µs", rounds.of("cpu")),
      figure(`${title}: peak memory`, "MB", rounds.peakMemory()),
    ];
  });
}

/** Milliseconds for a bare append and sync, on the disk that the gateway uses. */
function syncTime(): number {
  const file = openSync(join(tempFolder("sync"), "log"), "a");
  const times = Array.from({ length: 500 }, () => {
    const start = performance.now();
    writeSync(file, Buffer.alloc(200));
    fdatasyncSync(file);
    return performance.now() - start;
  });
  closeSync(file);
  return median(times);
}

/** One client with one message in flight. */
export async function latency(bench: Bench): Promise<Figure[]> {
  await using gateway = gatewayContender(await bench.startGateway());
  await using mosquitto = await startMosquitto(bench);
  const contenders = [gateway, mosquitto].filter((contender) => contender !== undefined);
  const load = { ...STANDARD_LOAD, clients: 1, devices: 1, window: 1 };
  const messages = Math.ceil(bench.sizes.messages / 100);
  const roundsOf = await alternateRounds(
    bench,
    contenders.map((contender) => ({ contender, load, messages })),
  );

  const sync = syncTime();
  const beyond = roundsOf(gateway)
    .of("p50")
    .map((ack) => ack - sync);
  return [
    ...contenders.map((one) => figure(`One in flight: median ack of ${one.name}`, "ms", roundsOf(one).of("p50"))),
    figure("One in flight: a bare append and sync", "ms", sync),
    figure("One in flight: median ack beyond the sync", "ms", beyond, { atMost: 1 }),
  ];
}
