import { availableParallelism } from "node:os";
import type { Bench } from "../bench.ts";
import { type Contender, gatewayContender } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { STANDARD_LOAD } from "../load/plan.ts";
import { alternateRounds } from "../rounds.ts";

/** A fixed amount of arithmetic on each message stands for decrypting or decompressing it. */
const COSTLY_PLUGIN = `export default {
  name: "Costly",
  format(payload: Uint8Array) {
    let hash = 1;
    for (let pass = 0; pass < 600; pass++) for (const byte of payload) hash = Math.imul(hash ^ byte, 16777619);
    return hash === 0 && payload.length === 0 ? null : [JSON.parse(new TextDecoder().decode(payload))];
  },
};`;

/** What `mqtt_handler_pool_size` gains with a costly plug-in. */
export async function pool(bench: Bench): Promise<Figure[]> {
  const start = async (size: number): Promise<Contender> => {
    const settings = { mqtt_payload_formatter: "Costly", mqtt_handler_pool_size: size };
    const gateway = await bench.startGateway({ settings, files: { "ext/mqtt/costly.ts": COSTLY_PLUGIN } });
    return gatewayContender(gateway, `Costly plug-in, pool of ${size}`);
  };
  await using one = await start(1);
  await using many = await start(Math.max(2, availableParallelism()));
  const messages = Math.ceil(bench.sizes.messages / 100);
  const roundsOf = await alternateRounds(
    bench,
    [one, many].map((contender) => ({ contender, load: STANDARD_LOAD, messages })),
  );
  return [
    ...[one, many].map((contender) => figure(contender.name, "messages/s", roundsOf(contender).of("rate"))),
    figure(`${many.name}: over a pool of 1`, "times", roundsOf(many).over(roundsOf(one), "rate")),
  ];
}
