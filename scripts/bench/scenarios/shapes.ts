import { createAuthority } from "../../shared/certificates.ts";
import type { GatewayOptions } from "../../shared/gateway.ts";
import { freePort } from "../../shared/ports.ts";
import type { Bench, Scenario } from "../bench.ts";
import { builtinService, type Contender, gatewayContender } from "../contenders.ts";
import { figure } from "../figure.ts";
import { type Load, STANDARD_LOAD } from "../load/plan.ts";
import { peakMemory } from "../meter.ts";
import { alternateRounds } from "../rounds.ts";

/** The standard load with one thing changed. */
interface Variation {
  readonly title: string;
  readonly load?: Partial<Load>;
  /** Its messages, as a share of the standard load's. */
  readonly size?: number;
  readonly start?: (bench: Bench) => Promise<Contender>;
  /**
   * Compares with the built-in service, which gets this share of the messages to keep its rounds short. Without
   * it, the baseline is the standard load on a second gateway.
   */
  readonly builtinShare?: number;
  /** The least rate, over the baseline's. */
  readonly atLeast?: number;
}

function gatewayWith(options: GatewayOptions): (bench: Bench) => Promise<Contender> {
  return async (bench) => gatewayContender(await bench.startGateway(options));
}

async function tlsGateway(bench: Bench): Promise<Contender> {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue("localhost");
  const port = freePort();
  const settings = { gateway_tls_port: port, gateway_tls_cert: cert, gateway_tls_key: key };
  return { ...(await gatewayWith({ settings })(bench)), port, ca: authority.cert };
}

function scenario(shape: Variation): Scenario {
  return async (bench) => {
    const { title, size = 1, start = gatewayWith({}), builtinShare, atLeast } = shape;
    const load = { ...STANDARD_LOAD, ...shape.load };
    const messages = Math.ceil(bench.sizes.messages * size);
    await using gateway = await start(bench);
    await using baseline = builtinShare
      ? builtinService(bench)
      : gatewayContender(await bench.startGateway(), "Standard load");
    const baselineLoad = builtinShare ? load : STANDARD_LOAD;
    const roundsOf = await alternateRounds(bench, [
      { contender: gateway, load, messages },
      ...(baseline
        ? [{ contender: baseline, load: baselineLoad, messages: Math.ceil(messages * (builtinShare ?? 1)) }]
        : []),
    ]);

    const rounds = roundsOf(gateway);
    const figures = [
      figure(`${title}: stored`, "messages/s", rounds.of("rate")),
      figure(`${title}: CPU a message`, "µs", rounds.of("cpu")),
      figure(`${title}: peak memory`, "MB", gateway.pids.map(peakMemory)),
    ];
    if (!baseline) return figures;
    const name = `${title}: over the ${baseline.name.toLowerCase()}`;
    const lead = roundsOf(baseline).all.length > 0 ? [rounds.timesAsFastAs(roundsOf(baseline))] : [];
    return [...figures, figure(name, "times", lead, atLeast ? { atLeast } : undefined)];
  };
}

export const shapes = {
  qos0: scenario({ title: "QoS 0", load: { qos: 0 } }),
  batch: scenario({ title: "100 rows a message", load: { rowsPerMessage: 100 }, size: 0.01, builtinShare: 0.1 }),
  devices: scenario({ title: "5,000 devices", load: { devices: 5000 }, size: 0.05, builtinShare: 1 }),
  wide: scenario({ title: "200 measurements a row", load: { columns: 200 }, size: 0.04, builtinShare: 0.2 }),
  text: scenario({ title: "Text values", load: { format: "text" }, size: 0.5, builtinShare: 0.1 }),
  auto: scenario({
    title: "Flat JSON through auto",
    load: { format: "flat" },
    start: gatewayWith({ settings: { mqtt_payload_formatter: "auto" } }),
    atLeast: 0.5,
  }),
  line: scenario({
    title: "Line protocol",
    load: { format: "line" },
    start: gatewayWith({ settings: { mqtt_payload_formatter: "line" } }),
  }),
  tls: scenario({ title: "TLS", start: tlsGateway }),
  deno: scenario({ title: "Deno", start: gatewayWith({ runtime: "deno" }) }),
};
