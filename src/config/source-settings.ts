/** Reads the `gateway_source.<name>.<option>` keys. */
import { hostname, networkInterfaces } from "node:os";
import { closest } from "fastest-levenshtein";
import { type SourceSettings, settingName, sourceKeys } from "../core/sources/options.ts";
import { isLoopback, isWildcard } from "../core/util/hosts.ts";
import type { SettingEntry } from "./properties.ts";
import type { SettingValues } from "./settings.ts";
import { readKeys, type SourceEntries } from "./validate.ts";

const OPTIONS = Object.keys(sourceKeys);
const MAX_SOURCES = 100;
const OWN_PORT_KEYS = ["mqtt_port", "gateway_tls_port", "gateway_ws_port", "gateway_wss_port"] as const;

type SourceOption = keyof typeof sourceKeys;

export interface CheckedSources {
  readonly sources: SourceSettings[];
  readonly problems: string[];
  readonly warnings: string[];
}

/** A source whose values are all empty is left out, as a single setting is. */
export function readSources(all: SourceEntries, gateway: SettingValues): CheckedSources {
  const result: CheckedSources = { sources: [], problems: [], warnings: [] };
  if (all.size > MAX_SOURCES)
    return { ...result, problems: [`There are ${all.size} sources, and the limit is ${MAX_SOURCES}.`] };
  for (const [name, entries] of all) {
    const first = [...entries.values()].find(({ value }) => value !== "");
    if (first) readSource(name, entries, first.where, gateway, result);
  }
  if (
    result.problems.length + result.sources.length === 0 &&
    !OWN_PORT_KEYS.some((key) => typeof gateway[key] === "number")
  ) {
    result.warnings.push("mqtt_port is off, and there is no other port and no source, so no message can arrive.");
  }
  return result;
}

function readSource(
  name: string,
  entries: ReadonlyMap<string, SettingEntry>,
  firstWhere: string,
  gateway: SettingValues,
  result: CheckedSources,
): void {
  const { values, problems } = readKeys(sourceKeys, entries);
  const full = (option: SourceOption): string => settingName({ name }, option);
  const at = (option: SourceOption, text: string): string =>
    `${entries.get(option)?.where ?? firstWhere}: ${full(option)} ${text}`;
  const has = (option: SourceOption): boolean => !!entries.get(option)?.value;
  const refuse = (option: SourceOption, text: string): void => void problems.push(at(option, text));

  // The name is a label in the metrics, and a user in gateway_rights_file.
  if (!/^[\w-]{1,64}$/.test(name)) {
    problems.push(
      `${firstWhere}: a source's name must be up to 64 letters, digits, _ and -, not ${JSON.stringify(name.slice(0, 100))}`,
    );
  }
  for (const [option, entry] of entries) {
    if (OPTIONS.includes(option)) continue;
    const nearest =
      OPTIONS.find((known) => known.startsWith(option)) ?? closest(option.slice(0, 100).toLowerCase(), OPTIONS);
    problems.push(
      `${entry.where}: ${entry.name.slice(0, 100)} is not a setting. Did you mean gateway_source.${name}.${nearest}?`,
    );
  }
  if (!has("url")) refuse("url", "is missing. Set it to the broker's address, such as mqtt://broker:1883");
  if (!has("topics")) refuse("topics", "is missing. Set it to the filters to subscribe to, such as plant/#");
  if (has("password") && has("password_file"))
    refuse("password", `and ${full("password_file")} are both set. Remove one.`);
  if ((has("password") || has("password_file")) && !has("username"))
    refuse("username", "is missing, but a password is set.");
  if (has("cert") !== has("key"))
    refuse(has("cert") ? "key" : "cert", "is missing. A client certificate needs both cert and key.");

  const { url, topics, client_id: clientId } = values;
  const tlsOption = (["ca", "cert"] as const).find(has);
  if (url && tlsOption && !url.isSecure)
    refuse(tlsOption, `is set, but ${url.text} does not use TLS. Use mqtts:// or wss://`);
  const ownPort =
    url && isOwnHost(url.host, gateway.mqtt_host) && OWN_PORT_KEYS.find((key) => gateway[key] === url.port);
  if (ownPort) {
    const remedy = ownPort === "mqtt_port" ? "set mqtt_port=off, or to another port" : `change ${ownPort}`;
    refuse(
      "url",
      `is this gateway itself, which listens on port ${url.port}. If another broker has that port, ${remedy}.`,
    );
  }
  const twin = result.sources.find((other) => clientId && other.client_id === clientId && other.url.text === url?.text);
  if (twin)
    refuse("client_id", `is the client id of the source ${twin.name} too, at the same broker. Give each its own.`);

  result.problems.push(...problems);
  if (problems.length > 0 || !url || !topics) return;
  result.sources.push({ ...values, name, url, topics });
  if (topics.some((filter) => filter.includes("*"))) {
    result.warnings.push(
      at("topics", "has a *, which is not a wildcard in MQTT. Use + for one level, and # for all further levels."),
    );
  }
}

/** Other ways to reach the gateway, such as a DNS name or a proxy, are noticed when the source connects. */
function isOwnHost(host: string, listeningOn: string): boolean {
  const plain = (name: string): string => name.toLowerCase().replace(/^(localhost|0\.0\.0\.0)$/, "127.0.0.1");
  if (!isWildcard(listeningOn)) return plain(host) === plain(listeningOn);
  if (host.includes(":") && listeningOn !== "::") return false;
  return isLoopback(plain(host)) || plain(host) === hostname().toLowerCase() || ownAddresses().includes(host);
}

function ownAddresses(): string[] {
  try {
    return Object.values(networkInterfaces()).flatMap((addresses = []) => addresses.map(({ address }) => address));
  } catch {
    // A sandbox, such as that of the systemd unit, may forbid the call.
    return [];
  }
}
