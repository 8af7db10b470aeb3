import type { Bench } from "./bench.ts";
import type { Contender } from "./contenders.ts";
import { median, rounded } from "./figure.ts";
import { prepareLoad } from "./load/generator.ts";
import { type Latencies, type Load, now, type RowLocation } from "./load/plan.ts";
import { cpuSeconds, peakMemory, watchSteal } from "./meter.ts";

/** A location that several rounds write to, and the number of messages that it has had. */
export interface FilledLocation {
  readonly location: RowLocation;
  messages: number;
}

export interface Trial {
  readonly contender: Contender;
  readonly load: Load;
  readonly messages: number;
  /** By default, each round writes to new series. */
  readonly filled?: FilledLocation;
}

export interface Round extends Latencies {
  /** Messages a second, from the first publish until IoTDB can count every row. */
  readonly rate: number;
  readonly ackRate: number;
  /** Microseconds a message. */
  readonly cpu: number;
  /** In MB, since the contender started. */
  readonly peakMemory: number;
  /** The percentage of CPU time that the host of this virtual machine gave to others. */
  readonly steal: number;
}

/** Undefined if a peer lost rows. If the gateway does, that is an error. */
export async function runRound(bench: Bench, trial: Trial): Promise<Round | undefined> {
  const { contender, load, messages, filled = { location: bench.newLocation(), messages: 0 } } = trial;
  const { location } = filled;
  const { port, ca, pids, format = load.format } = contender;
  await bench.flush();
  await using generator = await prepareLoad({ ...load, format, location, after: filled.messages, messages, port, ca });
  filled.messages += messages;
  const rows = format === "bare" ? filled.messages / load.columns : filled.messages * load.rowsPerMessage;
  const total = (measure: (pid: number) => number): number => pids.reduce((sum, pid) => sum + measure(pid), 0);

  const cpuBefore = total(cpuSeconds);
  const steal = watchSteal();
  const { startedAt, seconds } = await generator.run();
  let endedAt: number | undefined = startedAt + seconds * 1000;
  if (contender.written) {
    await contender.written(messages);
    endedAt = now();
    if (contender.stores) await bench.assertStored(location, load, rows);
  } else if (contender.stores) {
    endedAt = await bench.whenStored(location, load, rows);
  }

  if (endedAt === undefined) return undefined;
  return {
    rate: (messages * 1000) / (endedAt - startedAt),
    ackRate: messages / seconds,
    cpu: ((total(cpuSeconds) - cpuBefore) * 1e6) / messages,
    peakMemory: total(peakMemory),
    steal: steal(),
    ...(await generator.latencies()),
  };
}

/** The rounds that counted for one trial. */
export class Rounds {
  readonly all: Round[] = [];

  of(measure: keyof Round): number[] {
    return this.all.map((round) => round[measure]);
  }

  /** The highest so far. Like `over`, it gives one sample, or none if no round counted. */
  peakMemory(): number[] {
    return this.of("peakMemory").slice(-1);
  }

  /** This trial's median over another's. */
  over(other: Rounds, measure: keyof Round): number[] {
    return [median(this.of(measure)) / median(other.of(measure))].filter(Number.isFinite);
  }
}

/**
 * Gives each trial a round to warm up. Then their rounds alternate, so that a slow period of the machine affects
 * all of them. A trial that fails is left out from then on. Returns a look-up of the results.
 */
export async function alternateRounds(
  bench: Bench,
  trials: readonly Trial[],
): Promise<(contender: Contender) => Rounds> {
  const results = new Map(trials.map(({ contender }) => [contender, new Rounds()]));
  const running = new Set(trials);
  for (let number = 0; number <= bench.sizes.rounds; number++) {
    for (const trial of running) {
      const round = await runRound(bench, trial).catch((error) => {
        bench.noteFailure(trial.contender.name, error);
        running.delete(trial);
      });
      if (!running.has(trial)) continue;
      if (round && number > 0) results.get(trial.contender)?.all.push(round);
      const outcome = round
        ? `${rounded(round.rate)} messages/s, ${rounded(round.cpu)} µs, ${rounded(round.peakMemory)} MB, ${Math.round(round.steal)}% steal`
        : "does not count, as IoTDB lacks rows";
      console.error(`  ${number === 0 ? "warm-up" : `round ${number}`}, ${trial.contender.name}: ${outcome}`);
    }
  }
  return (contender) => results.get(contender) ?? new Rounds();
}
