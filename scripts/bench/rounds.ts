import type { Bench } from "./bench.ts";
import type { Contender } from "./contenders.ts";
import { median, rounded } from "./figure.ts";
import { prepareLoad } from "./load/generator.ts";
import type { Latencies, Load } from "./load/plan.ts";
import { cpuSeconds, watchSteal } from "./meter.ts";

export interface Trial {
  readonly contender: Contender;
  readonly load: Load;
  readonly messages: number;
}

export interface Round extends Latencies {
  /** Messages a second, from the first publish until IoTDB can count every row. */
  readonly rate: number;
  readonly ackRate: number;
  /** Microseconds a message. */
  readonly cpu: number;
  /** The percentage of CPU time that the host of this virtual machine gave to others. */
  readonly steal: number;
}

/** Undefined if a peer lost rows. If the gateway does, that is an error. */
export async function runRound(bench: Bench, { contender, load, messages }: Trial): Promise<Round | undefined> {
  const location = bench.newLocation();
  const { port, ca, format = load.format } = contender;
  await bench.flush();
  await using generator = await prepareLoad({ ...load, format, location, messages, port, ca });
  const cpu = (): number => contender.pids.reduce((sum, pid) => sum + cpuSeconds(pid), 0);

  const cpuBefore = cpu();
  const steal = watchSteal();
  const { startedAt, seconds } = await generator.run();
  await contender.written?.(messages);
  const rows = messages * load.rowsPerMessage;
  const endedAt = contender.stores ? await bench.whenStored(location, load, rows) : startedAt + seconds * 1000;
  const cpuUsed = cpu() - cpuBefore;

  if (endedAt === undefined && contender.written) throw new Error(`IoTDB lacks rows that ${contender.name} forwarded`);
  if (endedAt === undefined) return undefined;
  return {
    rate: (messages * 1000) / (endedAt - startedAt),
    ackRate: messages / seconds,
    cpu: (cpuUsed * 1e6) / messages,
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

  /** This trial's median rate over another's. */
  timesAsFastAs(other: Rounds): number {
    return median(this.of("rate")) / median(other.of("rate"));
  }
}

/**
 * Gives each trial a round to warm up. Then their rounds alternate, so that a slow period of the machine affects
 * all of them. Returns a look-up of the results.
 */
export async function alternateRounds(
  bench: Bench,
  trials: readonly Trial[],
): Promise<(contender: Contender) => Rounds> {
  const results = new Map(trials.map(({ contender }) => [contender, new Rounds()]));
  for (let number = 0; number <= bench.sizes.rounds; number++) {
    for (const trial of trials) {
      const round = await runRound(bench, trial);
      if (round && number > 0) results.get(trial.contender)?.all.push(round);
      const outcome = round
        ? `${rounded(round.rate)} messages/s, ${Math.round(round.steal)}% steal`
        : "does not count, as IoTDB lacks rows";
      console.error(`  ${number === 0 ? "warm-up" : `round ${number}`}, ${trial.contender.name}: ${outcome}`);
    }
  }
  return (contender) => results.get(contender) ?? new Rounds();
}
