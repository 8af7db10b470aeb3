import { createAuthority } from "../shared/certificates.ts";
import type { GatewayOptions } from "../shared/gateway.ts";
import { freePort } from "../shared/ports.ts";
import type { Properties } from "../shared/project.ts";
import type { Bench } from "./bench.ts";
import { type Contender, gatewayContender } from "./contenders.ts";
import { columnNames } from "./load/payloads.ts";
import { type Load, STANDARD_LOAD, topicCount } from "./load/plan.ts";
import { type FilledLocation, type Round, runRound, type Trial } from "./rounds.ts";

/** The standard load with one thing changed. */
export interface Variation {
  readonly title: string;
  readonly load?: Partial<Load>;
  /** Its messages, as a share of the standard load's. */
  readonly size?: number;
  readonly settings?: Properties;
  readonly runtime?: GatewayOptions["runtime"];
  readonly tls?: boolean;
  /** Its series are made before the rounds, which then all write to them. */
  readonly reusesSeries?: boolean;
  /** The target for its rate, as a share of the standard load's. */
  readonly minShare?: number;
  /** The built-in service runs it too, with this share of the messages to keep its rounds short. */
  readonly builtinShare?: number;
  /** Version 0.1.0 cannot read it. */
  readonly isNew?: boolean;
}

function route(options: Properties): Properties {
  const entries = Object.entries({ topic: "#", ...options });
  return Object.fromEntries(entries.map(([option, value]) => [`gateway_route.bench.${option}`, value]));
}

const AUTO = { mqtt_payload_formatter: "auto" };

/** What real sites send. The targets for memory apply to these. */
export const SITE_LOADS: Record<string, Variation> = {
  devices: { title: "5,000 devices", load: { devices: 5000 }, size: 0.5, reusesSeries: true, minShare: 0.5 },
  line: {
    title: "Line protocol",
    load: { format: "line" },
    settings: { mqtt_payload_formatter: "line" },
    minShare: 0.8,
  },
  tags: {
    title: "A routed tag list",
    load: { format: "tags" },
    settings: route({ formatter: "auto", rows_from: "tags", measurement: "{row.name}", value_field: "value" }),
    minShare: 0.6,
    isNew: true,
  },
  csv: {
    title: "CSV",
    load: { format: "csv" },
    settings: route({ formatter: "csv", columns: ["ts", ...columnNames(STANDARD_LOAD.columns)].join() }),
    minShare: 0.5,
    isNew: true,
  },
  cbor: { title: "CBOR", load: { format: "cbor" }, settings: route({ formatter: "cbor" }), minShare: 0.5, isNew: true },
  msgpack: {
    title: "MessagePack",
    load: { format: "msgpack" },
    settings: route({ formatter: "msgpack" }),
    minShare: 0.5,
    isNew: true,
  },
  bare: {
    title: "Bare values on 20,000 topics",
    load: { format: "bare", devices: 5000 },
    size: 0.5,
    settings: AUTO,
    reusesSeries: true,
    minShare: 0.5,
  },
  qos0: { title: "QoS 0", load: { qos: 0 } },
  wide: { title: "200 measurements a row", load: { columns: 200 }, size: 0.04, builtinShare: 0.2 },
};

export const VARIATIONS: Record<string, Variation> = {
  ...SITE_LOADS,
  batch: { title: "100 rows a message", load: { rowsPerMessage: 100 }, size: 0.01, builtinShare: 0.1 },
  text: { title: "Text values", load: { format: "text" }, size: 0.5, builtinShare: 0.1 },
  auto: { title: "Flat JSON through auto", load: { format: "flat" }, settings: AUTO, minShare: 0.5 },
  tls: { title: "TLS", tls: true },
  deno: { title: "Deno", runtime: "deno", isNew: true },
  node: { title: "Node.js", runtime: "node", isNew: true },
};

export const STANDARD: Variation = { title: "Standard load" };

/** Starts a gateway for the variation. `options` can add settings, or name another command. */
export async function startContender(
  bench: Bench,
  { title, settings, runtime, tls }: Variation,
  suffix = "",
  options: GatewayOptions = {},
): Promise<Contender> {
  const start = async (more: Properties = {}): Promise<Contender> => {
    const gateway = await bench.startGateway({
      runtime,
      ...options,
      settings: { ...settings, ...options.settings, ...more },
    });
    return gatewayContender(gateway, title + suffix);
  };
  if (!tls) return await start();
  const authority = await createAuthority();
  const { cert, key } = await authority.issue("localhost");
  const port = freePort();
  const contender = await start({ gateway_tls_port: port, gateway_tls_cert: cert, gateway_tls_key: key });
  return { ...contender, port, ca: authority.cert };
}

/** The rows of every variation that reuses its series. Making 20,000 series is slow, so a run does it only once. */
const madeSeries = new Map<Variation, { readonly filled: FilledLocation; readonly round: Round | undefined }>();

/** A trial without its contender. `making` is the round in which another gateway made its series. */
export async function prepareTrial(
  bench: Bench,
  variation: Variation,
): Promise<Omit<Trial, "contender"> & { readonly making?: Round | undefined }> {
  const load = { ...STANDARD_LOAD, ...variation.load };
  const topics = topicCount(load);
  const messages = topics * Math.ceil((bench.sizes.messages * (variation.size ?? 1)) / topics);
  if (!variation.reusesSeries) return { load, messages };
  let made = madeSeries.get(variation);
  if (!made) {
    await using contender = await startContender(bench, variation);
    const filled = { location: bench.newLocation(), messages: 0 };
    made = { filled, round: await runRound(bench, { contender, load, messages: 5 * topics, filled }) };
    madeSeries.set(variation, made);
  }
  return { load, messages, filled: made.filled, making: made.round };
}
