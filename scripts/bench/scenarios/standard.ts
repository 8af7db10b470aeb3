import type { Bench } from "../bench.ts";
import { builtinService, gatewayContender, startMosquitto, startTelegraf } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { STANDARD_LOAD } from "../load/plan.ts";
import { alternateRounds } from "../rounds.ts";

/** The chart finds its figures by these endings. */
export const STORED = ": stored";
export const CPU = ": CPU a message";

/** The standard load, against every peer. */
export async function standard(bench: Bench): Promise<Figure[]> {
  await using gateway = gatewayContender(await bench.startGateway());
  await using builtin = builtinService(bench);
  await using telegraf = await startTelegraf(bench);
  await using mosquitto = await startMosquitto(bench);
  const contenders = [gateway, builtin, telegraf, mosquitto].filter((contender) => contender !== undefined);
  const { messages } = bench.sizes;
  const roundsOf = await alternateRounds(
    bench,
    contenders.map((contender) => ({ contender, load: STANDARD_LOAD, messages })),
  );

  const figures = contenders.flatMap((contender) => {
    const { name, pids, stores } = contender;
    const rounds = roundsOf(contender);
    const limit = (atMost: number): Figure["target"] => (contender === gateway ? { atMost } : undefined);
    return [
      stores && figure(name + STORED, "messages/s", rounds.of("rate")),
      figure(`${name}: acknowledged`, "messages/s", rounds.of("ackRate")),
      figure(`${name}: median ack`, "ms", rounds.of("p50")),
      stores && pids.length > 0 && figure(name + CPU, "µs", rounds.of("cpu"), limit(7)),
      stores && figure(`${name}: CPU time withheld by the host`, "%", rounds.of("steal")),
      contender !== builtin && figure(`${name}: peak memory`, "MB", rounds.peakMemory(), limit(112)),
    ].filter((one) => one !== false);
  });
  if (!builtin) return figures;
  const lead = roundsOf(gateway).over(roundsOf(builtin), "rate");
  return [figure("mqtt-iotdb over the built-in service", "times", lead, { atLeast: 12 }), ...figures];
}
