import { defineCommand, runMain } from "citty";
import { missingIotdbTool } from "../iotdb/jars.ts";
import { findOrStartIotdb, type Iotdb } from "../iotdb/server.ts";
import { binaryPath, buildBinary, GatewayProcess } from "../shared/gateway.ts";
import { startLink } from "../shared/link.ts";
import { freePort, isFree } from "../shared/ports.ts";
import { exitOnSignal } from "../shared/processes.ts";
import { offerControls } from "./controls.ts";
import { simulateDevices } from "./devices.ts";
import { Screen } from "./screen.ts";
import { Watcher } from "./watcher.ts";

const screen = new Screen();

function preferPort(wanted: number, purpose: string): number {
  if (isFree(wanted)) return wanted;
  const port = freePort();
  screen.say(`Port ${wanted} is taken, so ${purpose} is on ${port}.`);
  return port;
}

async function tryIotdb(): Promise<Iotdb | undefined> {
  const withoutIotdb = (why: string): undefined => {
    screen.say(`${why}\nThe gateway runs alone: it acknowledges messages and queues them on disk, as in an outage.`);
  };
  const missing = missingIotdbTool();
  if (missing) return withoutIotdb(`A local IoTDB needs a Java 17 JDK and Maven, and ${missing} is not installed.`);
  if (!process.env.IOTDB_TEST_URL) screen.say("Starting a real IoTDB…");
  return await findOrStartIotdb({ port: isFree(6667) ? 6667 : undefined }).catch((error: Error) =>
    withoutIotdb(`IoTDB did not start. ${error.message}`),
  );
}

function introduce(gateway: GatewayProcess, iotdb: Iotdb | undefined): void {
  screen.say(`
  Status page  ${gateway.httpUrl}/
  MQTT         ${gateway.url} (root/root)
  IoTDB        ${iotdb ? `${iotdb.url} (root/root)` : "none"}
  Settings     ${gateway.conf}

Five simulated devices are publishing. Two of them have a problem for you to find on the status page: the boiler goes
silent after a few seconds, and the PLC's messages are rejected until they have a route. This command gives them one:

  ${binaryPath()} suggest --topic plant/plc --apply --conf ${gateway.conf}

To send a message of your own, in another terminal:

  mosquitto_pub -p ${gateway.port} -u root -P root -q 1 -t kitchen/fridge -m '{"celsius":4.5}'
`);
}

async function demo(mqttPort: number, httpPort: number): Promise<void> {
  exitOnSignal(0);
  screen.say("Building the gateway…");
  const [iotdb] = await Promise.all([tryIotdb(), buildBinary()]);
  const link = iotdb && (await startLink(iotdb.url));
  const settings = {
    mqtt_port: preferPort(mqttPort, "MQTT"),
    gateway_http_port: preferPort(httpPort, "the status page"),
    mqtt_payload_formatter: "auto",
    gateway_device_prefix: "root.demo",
    "gateway_route.boiler.topic": "plant/boiler",
    "gateway_route.boiler.expect_every": "3s",
  };
  const gateway = await new GatewayProcess({ iotdb: link, settings }).start();
  simulateDevices(gateway.url);
  introduce(gateway, iotdb);
  offerControls(screen, link);

  const watcher = new Watcher(screen, gateway, iotdb);
  while (gateway.service.alive) {
    await Bun.sleep(1000);
    await watcher.update().catch((error: Error) => screen.status(error.message));
  }
  throw new Error(`The gateway has stopped. It said:\n${gateway.output}`);
}

await runMain(
  defineCommand({
    meta: { name: "npm run demo --", description: "Runs IoTDB, the gateway and a few simulated devices" },
    args: {
      port: { type: "string", default: "1883", description: "The MQTT port, if it is free" },
      "http-port": { type: "string", default: "9883", description: "The status page's port, if it is free" },
    },
    run: ({ args }) =>
      demo(Number(args.port), Number(args["http-port"])).catch((error: Error) => {
        console.error(error.message);
        process.exit(1);
      }),
  }),
);
