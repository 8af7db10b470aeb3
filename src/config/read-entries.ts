/** Where settings come from: files, the environment and `--set`. */
import { readFile, stat } from "node:fs/promises";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { errorCode, errorText, SettingsError } from "../core/util/errors.ts";
import { parseProperties, type SettingEntry } from "./properties.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** In the order of reading, so the last file overrides the others. */
const FILE_NAMES = ["iotdb-system.properties", "iotdb-common.properties", "iotdb-datanode.properties"] as const;
export const ENV_PREFIX = "MQTT_IOTDB_";
const MAX_FILE_BYTES = 4 * 2 ** 20;

export interface SettingsFiles {
  readonly folder: string;
  readonly paths: readonly string[];
  readonly entries: readonly SettingEntry[];
}

export function defaultFolder({ IOTDB_HOME: home, IOTDB_CONF: conf }: Environment): string {
  if (conf && isAbsolute(conf)) return conf;
  return home ? resolve(home, conf || "conf") : "/etc/mqtt-iotdb";
}

function unreadable(path: string, error: unknown): SettingsError {
  if (errorCode(error) === "EACCES") return new SettingsError(`${path}: you may not read this. Try again with sudo.`);
  return new SettingsError(`${path}: cannot be read: ${errorText(error)}`);
}

/** Undefined if nothing is there. */
async function statIfThere(path: string): Promise<{ isFolder: boolean; size: number } | undefined> {
  try {
    const found = await stat(path);
    return { isFolder: found.isDirectory(), size: found.size };
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw unreadable(path, error);
  }
}

export async function readFiles(
  conf: string | undefined,
  env: Environment,
  drafts?: ReadonlyMap<string, Uint8Array>,
): Promise<SettingsFiles> {
  const named = conf ?? defaultFolder(env);
  const found = await statIfThere(named);
  if (!found && conf !== undefined) {
    throw new SettingsError(`--conf: there is nothing at ${conf}. To write it, run: mqtt-iotdb init --conf ${conf}`);
  }
  const isFile = found?.isFolder === false;
  const folder = resolve(isFile ? dirname(named) : named);
  const paths: string[] = [];
  let entries: SettingEntry[] = [];
  for (const path of isFile ? [named] : FILE_NAMES.map((name) => join(named, name))) {
    const file = await statIfThere(path);
    if (!file) continue;
    const draft = drafts?.get(path);
    if ((draft?.length ?? file.size) > MAX_FILE_BYTES)
      throw new SettingsError(`${path}: a settings file may be 4 MiB at most.`);
    const bytes = draft ?? (await readFile(path).catch((error) => Promise.reject<Uint8Array>(unreadable(path, error))));
    paths.push(path);
    entries = entries.concat(parseProperties(bytes, path, folder));
  }
  return { folder, paths, entries };
}

/** A shell allows no dot in a name, so `__` stands for one. Names of measurements and columns keep their case. */
export function fromEnvironment(env: Environment): SettingEntry[] {
  const variables = Object.keys(env).filter(
    (variable) => variable.startsWith(ENV_PREFIX) && env[variable] !== undefined,
  );
  return variables.sort().map((variable) => {
    const parts = variable.slice(ENV_PREFIX.length).split(/__|\./);
    const name = parts.map((part, index) => (index < 3 ? part.toLowerCase() : part)).join(".");
    return { name, value: env[variable]?.trim() ?? "", where: variable, folder: "." };
  });
}

export function fromOverrides(overrides: readonly string[]): SettingEntry[] {
  return overrides.map((override) => {
    const [name = "", ...value] = override.split("=");
    return { name: name.trim(), value: value.join("=").trim(), where: "--set", folder: "." };
  });
}
