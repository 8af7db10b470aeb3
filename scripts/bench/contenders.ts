import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, StopWaiting } from "../shared/eventually.ts";
import type { GatewayProcess } from "../shared/gateway.ts";
import { freePort, isListening, LOOPBACK } from "../shared/ports.ts";
import { Service } from "../shared/processes.ts";
import { tempFolder } from "../shared/project.ts";
import type { Bench } from "./bench.ts";
import type { Load } from "./load/plan.ts";

/** Something that takes MQTT messages. */
export interface Contender extends AsyncDisposable {
  readonly name: string;
  readonly port: number;
  readonly ca?: string;
  /** The processes whose CPU and memory are counted as its own. */
  readonly pids: readonly number[];
  /** False for a broker that writes nothing to IoTDB. */
  readonly stores: boolean;
  /** Replaces the load's format. */
  readonly format?: Load["format"];
  /** Resolves when it knows that it has written, or delivered, this many messages more than at the last call. */
  written?(messages: number): Promise<void>;
}

/** Asking the gateway costs far less than counting rows. Throws if a message was rejected, ignored or dropped. */
export async function untilForwarded(gateway: GatewayProcess, total: number): Promise<void> {
  const messages = await eventually(
    async () => {
      if (!gateway.service.alive) throw new StopWaiting(`The gateway ended with code ${await gateway.service.exited}`);
      const { messages } = await gateway.snapshot();
      return messages.received - messages.queued >= total && messages;
    },
    { timeout: 15 * 60_000, interval: 20, what: `${total} messages to be forwarded` },
  );
  if (messages.forwarded < total) throw new Error(`Not all were forwarded: ${JSON.stringify(messages)}`);
}

export function gatewayContender(gateway: GatewayProcess, name = "mqtt-iotdb"): Contender {
  let total = 0;
  return {
    name,
    port: gateway.port,
    pids: [gateway.pid],
    stores: true,
    written(messages) {
      total += messages;
      return untilForwarded(gateway, total);
    },
    [Symbol.asyncDispose]: () => gateway.kill(),
  };
}

export function skipped(what: string, why: string): undefined {
  console.error(`  ${what} is left out: ${why}.`);
}

/** Its CPU is that of the whole DataNode, storing included. */
export function builtinService({ options, iotdb }: Bench): Contender | undefined {
  const { peers, builtinPort: port } = options;
  if (!peers) return undefined;
  if (!port) return skipped("The built-in service", "with IOTDB_TEST_URL, name its port with --builtin-port");
  const pids = iotdb.dataNodes.flatMap((node) => node.pid ?? []);
  return { name: "Built-in service", port, pids, stores: true, [Symbol.asyncDispose]: async () => {} };
}

function configFile(text: string): string {
  const path = join(tempFolder("peer"), "peer.conf");
  writeFileSync(path, text);
  return path;
}

/** In memory only. Its queues are unbounded, so that a slow subscriber loses nothing. */
export async function startMosquitto(
  { options }: Bench,
  prefix: readonly string[] = [],
): Promise<Contender | undefined> {
  if (!options.peers) return undefined;
  const program = Bun.which("mosquitto", { PATH: `${process.env.PATH}:/usr/sbin` });
  if (!program) return skipped("Mosquitto", "it is not installed");
  const port = freePort();
  const config = configFile(`listener ${port} ${LOOPBACK}
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 0
max_inflight_messages 20000
log_type error
`);
  const service = new Service("Mosquitto", [...prefix, program, "-c", config]);
  await service.until(() => isListening(port));
  const stop = async (): Promise<void> => void (await service.kill());
  return { name: "Mosquitto", port, pids: [service.pid], stores: false, [Symbol.asyncDispose]: stop };
}

/** Telegraf at its fastest: line protocol, large batches and a buffer in memory. */
export async function startTelegraf(bench: Bench, prefix: readonly string[] = []): Promise<Contender | undefined> {
  const { iotdb, options } = bench;
  if (!options.peers) return undefined;
  if (!Bun.which("telegraf")) return skipped("Mosquitto + Telegraf", "telegraf is not on PATH");
  const mosquitto = await startMosquitto(bench, prefix);
  if (!mosquitto) return undefined;
  const config = configFile(`[agent]
omit_hostname = true
flush_interval = "100ms"
metric_batch_size = 5000
metric_buffer_limit = 100000
[[inputs.mqtt_consumer]]
servers = ["tcp://${LOOPBACK}:${mosquitto.port}"]
topics = ["#"]
topic_tag = ""
qos = 1
max_undelivered_messages = 20000
data_format = "influx"
influx_timestamp_precision = "1ms"
[[outputs.iotdb]]
host = "${iotdb.host}"
port = "${iotdb.port}"
user = "root"
password = "root"
timestamp_precision = "millisecond"
`);
  const telegraf = new Service("Telegraf", [...prefix, "telegraf", "--config", config]);
  await telegraf.until(() => telegraf.output.includes("Connected"));
  return {
    name: "Mosquitto + Telegraf",
    port: mosquitto.port,
    pids: [...mosquitto.pids, telegraf.pid],
    stores: true,
    format: "tree-line",
    async [Symbol.asyncDispose]() {
      await telegraf.kill();
      await mosquitto[Symbol.asyncDispose]();
    },
  };
}
