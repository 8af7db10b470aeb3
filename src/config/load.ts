import { homedir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { SettingsError } from "../core/util/errors.ts";
import { isWildcard, reachableHost } from "../core/util/hosts.ts";
import type { Logger } from "../core/util/log/logger.ts";
import { isSmallMachine } from "./machine-memory.ts";
import type { SettingEntry } from "./properties.ts";
import { type Environment, fromEnvironment, fromOverrides, readFiles } from "./read-entries.ts";
import { KEYS, type KeyName, type Settings } from "./settings.ts";
import { readSources } from "./source-settings.ts";
import { classifyEntries, readKeys, type SourceEntries } from "./validate.ts";

export interface SettingsInputs {
  /** A settings file, or a folder of them. */
  readonly conf?: string | undefined;
  /** `key=value` texts, which override the environment and the files. */
  readonly set?: readonly string[] | undefined;
  /** By default, that of the process. */
  readonly env?: Environment | undefined;
  /** By path, contents that stand in for those of the files, to check a change before it is written. */
  readonly drafts?: ReadonlyMap<string, Uint8Array> | undefined;
}

/** The settings, and where each came from. */
export interface Configuration {
  readonly settings: Settings;
  readonly folder: string;
  readonly files: readonly string[];
  readonly written: ReadonlyMap<KeyName, SettingEntry>;
  readonly sourceEntries: SourceEntries;
  /** What is allowed, but probably not meant. */
  readonly warnings: readonly string[];
}

function defaultDataFolder({ STATE_DIRECTORY, IOTDB_HOME, XDG_STATE_HOME, HOME }: Environment): string {
  // systemd joins several state folders with colons.
  const [state] = STATE_DIRECTORY?.split(":") ?? [];
  if (state) return state;
  if (IOTDB_HOME) return resolve(IOTDB_HOME, "data/mqtt-iotdb");
  return resolve(XDG_STATE_HOME || join(HOME || homedir(), ".local/state"), "mqtt-iotdb");
}

/** Throws a SettingsError that lists every problem. */
export async function loadConfiguration({
  conf,
  set = [],
  env = process.env,
  drafts,
}: SettingsInputs): Promise<Configuration> {
  const { folder, paths: files, entries } = await readFiles(conf, env, drafts);
  const classified = classifyEntries([...entries, ...fromEnvironment(env), ...fromOverrides(set)]);
  const { written, routes, sourceEntries } = classified;
  const { values, problems } = readKeys(KEYS, written);
  // With a bad key, the values that a source is checked against may be missing.
  if (classified.problems.length + problems.length > 0) throw new SettingsError(...classified.problems, ...problems);
  const { sources, ...ofSources } = readSources(sourceEntries, values);
  if (ofSources.problems.length > 0) throw new SettingsError(...ofSources.problems);

  const warnings = [...classified.warnings, ...ofSources.warnings];
  if (conf !== undefined && files.length === 0) warnings.push(`${conf} holds no settings file, so the defaults apply.`);
  // IoTDB listens on dn_rpc_address here. Doing the same would expose a gateway with the default password.
  if (isWildcard(values.dn_rpc_address) && !written.has("mqtt_host")) {
    warnings.push(
      "mqtt_host is not set. IoTDB would listen on dn_rpc_address, but the gateway listens on 127.0.0.1. " +
        `To let other machines in, add: mqtt_host=${values.dn_rpc_address}`,
    );
  }
  const host = reachableHost(values.dn_rpc_address);
  const settings: Settings = {
    ...values,
    enable_mqtt_service: values.enable_mqtt_service || (files.length === 0 && !written.has("enable_mqtt_service")),
    gateway_iotdb_urls: values.gateway_iotdb_urls ?? [{ host, port: values.dn_rpc_port }],
    gateway_data_dir: values.gateway_data_dir ?? defaultDataFolder(env),
    gateway_low_memory: values.gateway_low_memory === "auto" ? isSmallMachine() : values.gateway_low_memory,
    gateway_plugin_dir: values.gateway_plugin_dir ?? resolve(env.IOTDB_HOME || join(folder, ".."), "ext/mqtt"),
    routes,
    sources,
  };
  return { settings, folder, files, written, sourceEntries, warnings };
}

/** As in IoTDB, a settings file must turn the service on. */
export function requireEnabled({ settings, files, written }: Configuration): void {
  if (settings.enable_mqtt_service) return;
  const where = written.get("enable_mqtt_service")?.where;
  const remedy = where ? "Change it to" : "Add this line";
  throw new SettingsError(`${where ?? files.at(-1)}: the MQTT service is off. ${remedy}: enable_mqtt_service=true`);
}

/** The settings that a gateway starts or reloads with. Logs their warnings. */
export function settingsToServe(configuration: Configuration, log: Logger): Settings {
  for (const warning of configuration.warnings) log.warn(warning);
  requireEnabled(configuration);
  return configuration.settings;
}
