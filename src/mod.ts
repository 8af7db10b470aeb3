/** The package's public surface: a gateway inside a Bun or Deno program. docs/api.md explains it with examples. */
import process from "node:process";
import { lineWriter } from "./cli/log-output.ts";
import { loadConfiguration, settingsToServe } from "./config/load.ts";
import type { KeyName } from "./config/settings.ts";
import type { Snapshot } from "./core/gateway/snapshot.ts";
import { Cleanup } from "./core/util/cleanup.ts";
import { createLogger, type WriteLine } from "./core/util/log/create.ts";
import { scopedClock } from "./runtime/clock.ts";
import { loadRuntime } from "./runtime/index.ts";
import { startService } from "./service.ts";

export type * from "./core/mapping/formats/plugins/types.ts";
export { OperatorError, SettingsError } from "./core/util/errors.ts";
export type { LogLevel } from "./core/util/log/logger.ts";
export type { Snapshot };

export interface GatewayOptions {
  /** A settings file, or a folder of them, like `--conf`. */
  readonly conf?: string | undefined;
  /** Keys and values as in a settings file. Like `--set`, they override the environment and the files. */
  readonly settings?: {
    readonly [Name in KeyName | `gateway_route.${string}` | `gateway_source.${string}`]?:
      | string
      | number
      | boolean
      | undefined;
  };
  /** Takes each line of the log, in place of standard output. */
  readonly log?: WriteLine | undefined;
}

export interface RunningGateway extends AsyncDisposable {
  /** Where devices connect, such as `mqtt://127.0.0.1:1883`. */
  readonly urls: readonly string[];
  /** The status page's address, unless its port could not be opened. */
  readonly statusUrl: string | undefined;
  /** What `mqtt-iotdb status --json` prints. */
  status(): Promise<Snapshot>;
  /** Reads the settings again and takes their routes, accounts, certificates and sources, as SIGHUP does. */
  reload(): Promise<void>;
  /** Closes the listeners and releases the data folder. The backlog waits there for the next start. */
  stop(): Promise<void>;
}

/**
 * Starts a gateway, and resolves once it listens, whether or not IoTDB can be reached. It handles no signals.
 *
 * @throws {SettingsError} if the settings cannot be used.
 * @throws {OperatorError} if it cannot start for another reason, such as another gateway on the same data folder.
 */
export async function startGateway(options: GatewayOptions = {}): Promise<RunningGateway> {
  const given = Object.entries(options.settings ?? {}).filter(([, value]) => value !== undefined);
  const sources = { conf: options.conf, set: given.map(([name, value]) => `${name}=${value}`) };
  const [configuration, runtime] = await Promise.all([loadConfiguration(sources), loadRuntime()]);
  const clock = scopedClock(runtime.clock);
  const log = createLogger(configuration.settings, clock, options.log ?? lineWriter(process.stdout));

  return Cleanup.guard(async (cleanup) => {
    cleanup.add(clock.close);
    const settings = settingsToServe(configuration, log);
    const service = await startService({ runtime: { ...runtime, clock }, log, settings });
    cleanup.add(service.stop);
    let stopping: Promise<void> | undefined;
    const stop = (): Promise<void> => (stopping ??= cleanup.run());
    return {
      urls: service.urls,
      statusUrl: service.statusUrl,
      status: service.snapshot,
      reload: async () => service.reload(settingsToServe(await loadConfiguration(sources), log)),
      stop,
      [Symbol.asyncDispose]: stop,
    };
  });
}
