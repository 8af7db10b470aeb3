import type { GatewayOptions } from "../../shared/gateway.ts";
import type { Bench } from "../bench.ts";
import { builtinService, type Contender } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { alternateRounds, type Rounds, type Trial } from "../rounds.ts";
import { prepareTrial, SITE_LOADS, STANDARD, startContender, VARIATIONS, type Variation } from "../variations.ts";

const MAX_MEMORY_MB = 112;
const MAX_LOW_MEMORY_MB = 72;
const MIN_LOW_MEMORY_SHARE = 0.7;
const MAX_CPU_OF_RELEASED = 0.85;

/** The standard load, and then the loads that the command line names. */
export function chosenLoads({ options }: Bench): Variation[] {
  return [STANDARD, ...(options.loads ?? Object.keys(SITE_LOADS)).flatMap((name) => VARIATIONS[name] ?? [])];
}

/** Those that run one load. */
interface Contenders {
  readonly gateway: Contender;
  readonly released: Contender | undefined;
  readonly lowMemory: Contender | undefined;
  readonly builtin: Contender | undefined;
}

async function startContenders(
  bench: Bench,
  variation: Variation,
  withLowMemory: boolean,
  cleanup: AsyncDisposableStack,
): Promise<Contenders> {
  const start = async (suffix?: string, options?: GatewayOptions): Promise<Contender> =>
    cleanup.use(await startContender(bench, variation, suffix, options));
  const { released } = bench.options;
  const builtin = variation.builtinShare ? builtinService(bench) : undefined;
  return {
    gateway: await start(),
    released: released && !variation.isNew ? await start(", released", { command: [released] }) : undefined,
    lowMemory: withLowMemory ? await start(", low memory", { settings: { gateway_low_memory: true } }) : undefined,
    builtin: builtin && { ...builtin, name: `${variation.title}, built-in service` },
  };
}

function figuresOf(
  variation: Variation,
  { gateway, released, lowMemory, builtin }: Contenders,
  roundsOf: (contender: Contender) => Rounds,
  standard: Rounds,
): Figure[] {
  const { title, minShare } = variation;
  const hasMemoryTarget = variation === STANDARD || Object.values(SITE_LOADS).includes(variation);
  const basics = (contender: Contender, atMost?: number): Figure[] => [
    figure(`${contender.name}: stored`, "messages/s", roundsOf(contender).of("rate")),
    figure(`${contender.name}: CPU a message`, "µs", roundsOf(contender).of("cpu")),
    figure(
      `${contender.name}: peak memory`,
      "MB",
      roundsOf(contender).peakMemory(),
      atMost && hasMemoryTarget ? { atMost } : undefined,
    ),
  ];
  const own = roundsOf(gateway);
  const figures = basics(gateway, MAX_MEMORY_MB);
  if (variation !== STANDARD) {
    const target = minShare ? { atLeast: minShare } : undefined;
    figures.push(figure(`${title}: share of the standard load's rate`, "", own.over(standard, "rate"), target));
  }
  if (builtin)
    figures.push(figure(`${title}: over the built-in service`, "times", own.over(roundsOf(builtin), "rate")));
  if (released) {
    const target = variation === STANDARD ? { atMost: MAX_CPU_OF_RELEASED } : undefined;
    const share = own.over(roundsOf(released), "cpu");
    figures.push(...basics(released), figure(`${title}: share of the released binary's CPU`, "", share, target));
  }
  if (lowMemory) {
    const share = roundsOf(lowMemory).over(own, "rate");
    figures.push(...basics(lowMemory, MAX_LOW_MEMORY_MB));
    figures.push(figure(`${lowMemory.name}: share of the default rate`, "", share, { atLeast: MIN_LOW_MEMORY_SHARE }));
  }
  return figures;
}

/** Each contender is a process of its own, so its peak memory is that of one load. All their rounds alternate. */
async function measureLoads(bench: Bench, withLowMemory: boolean): Promise<Figure[]> {
  await using cleanup = new AsyncDisposableStack();
  const trials: Trial[] = [];
  const groups = [];
  for (const variation of chosenLoads(bench)) {
    const { making, ...trial } = await prepareTrial(bench, variation);
    const contenders = await startContenders(bench, variation, withLowMemory, cleanup);
    for (const contender of Object.values(contenders).filter((one) => one !== undefined)) {
      const share = contender === contenders.builtin ? (variation.builtinShare ?? 1) : 1;
      trials.push({ ...trial, contender, messages: Math.ceil(trial.messages * share) });
    }
    groups.push({ variation, contenders, making });
  }

  const roundsOf = await alternateRounds(bench, trials);
  const [standard] = trials;
  if (!standard) return [];
  return groups.flatMap(({ variation, contenders, making }) => [
    ...figuresOf(variation, contenders, roundsOf, roundsOf(standard.contender)),
    ...(making ? [figure(`${variation.title}: peak memory while its series are made`, "MB", making.peakMemory)] : []),
  ]);
}

export function loads(bench: Bench): Promise<Figure[]> {
  return measureLoads(bench, false);
}

/** All that `loads` measures, with `gateway_low_memory` as one more contender. */
export function lowMemory(bench: Bench): Promise<Figure[]> {
  return measureLoads(bench, true);
}
