/** What `--connect` adds: it tries the data folder, the ports, the sources and IoTDB, and changes nothing. */

import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { AppContext } from "../../config/settings.ts";
import { connectToGateway } from "../../control/client.ts";
import { diagnose } from "../../core/iotdb/diagnose.ts";
import { refuseConnection } from "../../core/mqtt/refusals.ts";
import { diagnoseSource } from "../../core/sources/diagnose.ts";
import { errorCode, errorText } from "../../core/util/errors.ts";
import { urlOf } from "../../core/util/hosts.ts";
import { bytesText, counted } from "../../status/format.ts";
import { type CheckFinding, failed, ok, warning } from "./report.ts";

const PORT_KEYS = [
  "mqtt_port",
  "gateway_tls_port",
  "gateway_ws_port",
  "gateway_wss_port",
  "gateway_http_port",
] as const;

export async function checkEnvironment(context: AppContext): Promise<CheckFinding[]> {
  const [folder, ports, sources, iotdb] = await Promise.all([
    checkFolder(context),
    checkPorts(context),
    checkSources(context),
    diagnose(context),
  ]);
  return [
    folder,
    ...ports,
    ...sources,
    ...iotdb.map((found) => (found.ok ? ok(found.text) : failed(found.text, found.remedy))),
  ];
}

async function checkFolder({ runtime, settings }: AppContext): Promise<CheckFinding> {
  const { gateway_data_dir: folder, gateway_queue_max_size: wanted } = settings;
  let existing = folder;
  while (!existsSync(existing)) existing = dirname(existing);
  try {
    if (!statSync(existing).isDirectory()) throw new Error(`${existing} is a file`);
    accessSync(existing, constants.R_OK | constants.W_OK);
    const free = await runtime.disk.freeBytes(existing);
    const text = `The data folder ${folder} can be written, and its disk has ${bytesText(free)} free.`;
    if (free >= wanted) return ok(text);
    return warning(text, `The disk may fill before the queue reaches gateway_queue_max_size, ${bytesText(wanted)}.`);
  } catch (error) {
    const remedy = "Run this as the gateway's user or with sudo, or change gateway_data_dir.";
    return failed(`The data folder ${folder} cannot be written: ${errorText(error)}.`, remedy);
  }
}

async function checkPorts(context: AppContext): Promise<CheckFinding[]> {
  const { runtime, settings } = context;
  const isRunning = (await connectToGateway(context).catch(() => undefined)) !== undefined;
  const findings: CheckFinding[] = [];
  // Each port stays open until the end, so that two keys with one port collide as they would in the gateway.
  await using listeners = new AsyncDisposableStack();
  for (const key of PORT_KEYS) {
    const port = settings[key];
    if (typeof port !== "number") continue;
    const hostKey = key === "gateway_http_port" ? "gateway_http_host" : "mqtt_host";
    const address = { host: settings[hostKey], port };
    const name = `${urlOf(address)} (${key})`;
    try {
      listeners.adopt(await runtime.network.listen(address, refuseConnection), (listener) => listener.close());
      findings.push(ok(`${name} is free.`));
    } catch (error) {
      // The gateway runs without its status page.
      const trouble = key === "gateway_http_port" ? warning : failed;
      if (errorCode(error) !== "EADDRINUSE") {
        const remedy =
          errorCode(error) === "EACCES"
            ? `Set ${key} above 1023.`
            : `Set ${hostKey} to an address of this machine, or to 0.0.0.0.`;
        findings.push(trouble(`${name} cannot be listened on: ${errorText(error)}.`, remedy));
      } else if (isRunning) findings.push(ok(`${name} is taken, as it should be while the gateway runs.`));
      else {
        const remedy = `Stop what listens there, or change ${key}. To see what it is: sudo ss -ltnp sport = :${port}`;
        findings.push(trouble(`${name} is already in use.`, remedy));
      }
    }
  }
  return findings;
}

/** Logs in to each source's broker, and tries its subscriptions. */
async function checkSources(context: AppContext): Promise<CheckFinding[]> {
  const findings = context.settings.sources.map(async (source) => {
    const { protocol, problems } = await diagnoseSource(context, source);
    const say = (text: string): string => `Source ${source.name}: ${text}`;
    const found = problems.map(({ isFatal, text, remedy }) => (isFatal ? failed : warning)(say(text), remedy));
    if (!protocol) return found;
    const filters =
      problems.length > 0 ? "" : `, and grants ${counted(source.topics.length, "filter")} at QoS ${source.qos}`;
    return [ok(say(`${source.url.text} accepts the login with MQTT ${protocol}${filters}.`)), ...found];
  });
  return (await Promise.all(findings)).flat();
}
