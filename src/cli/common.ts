import { statSync } from "node:fs";
import process from "node:process";
import type { ArgsDef } from "citty";
import { type Configuration, loadConfiguration, type SettingsInputs, settingsToServe } from "../config/load.ts";
import type { AppContext, Settings } from "../config/settings.ts";
import { createLogger } from "../core/util/log/create.ts";
import { restartWithEngineOptions } from "../runtime/engine-options.ts";
import { loadRuntime } from "../runtime/index.ts";
import { tokenise, UsageError } from "./arguments.ts";
import { lineWriter } from "./log-output.ts";

export { UsageError };

export const commonArgs = {
  conf: { type: "string", valueHint: "path", description: "A settings file, or a folder of them" },
  set: { type: "string", valueHint: "key=value", description: "Overrides a setting; may be repeated" },
} as const satisfies ArgsDef;

export const jsonArg = { json: { type: "boolean", description: "Prints JSON" } } as const satisfies ArgsDef;

/** The part of citty's CommandContext that every command has. */
export interface Invocation {
  readonly rawArgs: readonly string[];
  readonly args: { readonly conf?: string | undefined };
}

export interface CliContext extends AppContext {
  readonly configuration: Configuration;
  /** Reads the same inputs again. */
  reloadSettings(): Promise<Settings>;
}

export function inputsOf({ rawArgs, args: { conf } }: Invocation): SettingsInputs {
  if (conf === "") throw new UsageError("--conf needs a path.");
  const set = tokenise(rawArgs, commonArgs).flatMap((token) =>
    token.kind === "option" && token.name === "set" ? [token.value ?? ""] : [],
  );
  if (set.some((text) => !/^[^=]+=/.test(text))) throw new UsageError("--set needs key=value, such as mqtt_port=1884.");
  return { conf, set };
}

/** The gateway logs to standard output. Other commands keep that for their result, and log only what is wrong. */
export async function openContext(
  invocation: Invocation,
  { serving = false, draining = false } = {},
): Promise<CliContext> {
  const inputs = inputsOf(invocation);
  const [configuration, runtime] = await Promise.all([loadConfiguration(inputs), loadRuntime()]);
  const { settings } = configuration;
  // The settings are read again after the restart, and a pipe could not give them a second time.
  const canRestart = (serving || draining) && configuration.files.every((file) => statSync(file).isFile());
  if (canRestart) restartWithEngineOptions(settings.gateway_low_memory === true);
  const isQuiet = !serving && settings.gateway_log_level === "info";
  const log = createLogger(
    isQuiet ? { ...settings, gateway_log_level: "warn" } : settings,
    runtime.clock,
    lineWriter(serving ? process.stdout : process.stderr),
  );
  const accept = (loaded: Configuration): Settings => (serving ? settingsToServe(loaded, log) : loaded.settings);
  accept(configuration);
  return { runtime, settings, log, configuration, reloadSettings: () => loadConfiguration(inputs).then(accept) };
}

/** Resolves at the first SIGTERM or SIGINT. Later ones are ignored, so that the clean stop can finish. */
export function stopRequested(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) process.on(signal, () => resolve(signal));
  });
}
