import process from "node:process";
import { defineCommand } from "citty";
import type { AppContext } from "../config/settings.ts";
import { errorText, SettingsError } from "../core/util/errors.ts";
import { isLoopback, urlOf } from "../core/util/hosts.ts";
import { type Service, startService } from "../service.ts";
import { VERSION } from "../version.ts";
import { type CliContext, commonArgs, openContext, stopRequested } from "./common.ts";
import { SystemdNotifier } from "./systemd-notifier.ts";

export default defineCommand({
  meta: { name: "run", description: "Runs the gateway" },
  args: commonArgs,
  async run(invocation): Promise<void> {
    const stop = stopRequested();
    // Unhandled, a SIGHUP during start-up would end the process.
    process.on("SIGHUP", () => undefined);
    const context = await openContext(invocation, { serving: true });
    const { log } = context;
    const systemd = new SystemdNotifier(context);

    log.info(`mqtt-iotdb ${VERSION} on ${context.runtime.name}`);
    const service = await startService(context);
    let reloading = Promise.resolve();
    const status = service.urls.length > 0 ? `Listening on ${service.urls.join(", ")}` : "Running with no MQTT port";
    process.on("SIGHUP", () => {
      reloading = reloading.then(async () => {
        await systemd.reloading();
        await reload(context, service);
        await systemd.ready(status);
      });
    });
    await logStart(context, service);
    await systemd.ready(status);
    systemd.startWatchdogPings();

    log.info(`Stopping on ${await stop}`);
    await systemd.stopping();
    await service.stop();
    log.info("Stopped");
  },
});

async function logStart({ settings, log }: AppContext, service: Service): Promise<void> {
  const targets = settings.gateway_iotdb_urls.map(urlOf).join(", ");
  for (const url of service.urls) log.info(`Listening on ${url}`);
  if (service.urls.length > 0 && isLoopback(settings.mqtt_host)) {
    log.info("Only this machine can connect. To let other machines in, set mqtt_host=0.0.0.0");
  }
  for (const { name, url, topics } of settings.sources)
    log.info(`Reading ${topics.join(", ")} from ${url.text}, as the source ${name}`);
  log.info(`Writing to IoTDB at ${targets} as ${settings.gateway_iotdb_username}`);
  const { queued } = (await service.snapshot()).messages;
  log.info(`Keeping the queue in ${settings.gateway_data_dir}, with a backlog of ${queued}`);
  if (settings.gateway_low_memory) log.info("Saving memory, at some cost in speed (gateway_low_memory)");
  if (service.statusUrl) log.info(`Status page at ${service.statusUrl}`);
}

async function reload(context: CliContext, service: Service): Promise<void> {
  try {
    await service.reload(await context.reloadSettings());
    context.log.info(
      "Reloaded routes, plug-ins, sources, accounts and certificates. Other settings take effect at the next start.",
    );
  } catch (error) {
    const problems = error instanceof SettingsError ? error.problems : [errorText(error)];
    for (const problem of problems) context.log.error(`Not reloaded, so the old state stays: ${problem}`);
  }
}
