import type { Configuration } from "../../config/load.ts";
import { KEYS, type KeyName } from "../../config/settings.ts";
import { isSecret } from "../../config/validate.ts";
import { urlOf } from "../../core/util/hosts.ts";

export interface CheckFinding {
  /** Only "failed" changes the exit code. */
  readonly level: "ok" | "warning" | "failed";
  readonly text: string;
  readonly remedy?: string | undefined;
}

export function ok(text: string): CheckFinding {
  return { level: "ok", text };
}

export function warning(text: string, remedy?: string): CheckFinding {
  return { level: "warning", text, remedy };
}

export function failed(text: string, remedy?: string): CheckFinding {
  return { level: "failed", text, remedy };
}

const MASK = "********";

export interface ListedSetting {
  /** As it would be written in a file. Null if it is not set. */
  readonly value: string | null;
  /** "default", "file:line", "--set" or a variable's name. */
  readonly from: string;
}

function valueText({ settings, written }: Configuration, name: KeyName): string | null {
  const value = settings[name];
  if (value === undefined) return null;
  if (isSecret(name)) return MASK;
  if (name === "gateway_iotdb_urls") return settings[name].map(urlOf).join(",");
  // A size or a duration reads better with the unit that it was given in.
  return (typeof value === "number" && (written.get(name)?.value ?? KEYS[name].fallback)) || String(value);
}

/** Every setting, and every option of a route or a source, by name. */
export function listSettings(configuration: Configuration): Record<string, ListedSetting> {
  const listed: Record<string, ListedSetting> = {};
  for (const name of Object.keys(KEYS) as KeyName[]) {
    listed[name] = { value: valueText(configuration, name), from: configuration.written.get(name)?.where ?? "default" };
  }
  for (const { name, options } of configuration.settings.routes) {
    for (const [option, { value, where }] of options)
      listed[`gateway_route.${name}.${option}`] = { value, from: where };
  }
  for (const { name, url } of configuration.settings.sources) {
    for (const [option, entry] of configuration.sourceEntries.get(name) ?? []) {
      listed[entry.name] = {
        value: isSecret(entry.name) ? MASK : option === "url" ? url.text : entry.value,
        from: entry.where,
      };
    }
  }
  return listed;
}
