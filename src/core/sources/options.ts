import { isValidFilter, splitShare } from "../model/topics.ts";
import type { Address } from "../ports.ts";
import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { choice, duration, integer, key, kind, optionalKey, path } from "../util/option-kinds.ts";

const MAX_FILTERS = 1000;
/** MQTT allows 65,535 bytes, and a character takes up to three. */
const MAX_TEXT_LENGTH = 20_000;

/** `tcp` and `ssl` are Telegraf's names for the first two. */
const SCHEMES = new Map([
  ["mqtt:", { port: 1883, isSecure: false, isWebSocket: false }],
  ["mqtts:", { port: 8883, isSecure: true, isWebSocket: false }],
  ["tcp:", { port: 1883, isSecure: false, isWebSocket: false }],
  ["ssl:", { port: 8883, isSecure: true, isWebSocket: false }],
  ["ws:", { port: 80, isSecure: false, isWebSocket: true }],
  ["wss:", { port: 443, isSecure: true, isWebSocket: true }],
]);

export interface BrokerUrl extends Address {
  /** For people. It leaves out the query, which may be a token. */
  readonly text: string;
  readonly isSecure: boolean;
  readonly webSocketPath: string | undefined;
}

function readUrl(text: string): BrokerUrl | undefined {
  const url = URL.canParse(text) && !/\s/.test(text) ? new URL(text) : undefined;
  const scheme = url && SCHEMES.get(url.protocol);
  if (!url || !scheme || url.username || url.password || url.hash || url.port === "0") return undefined;
  const host = /^(?:([\w.-]+)|\[(.+)\])$/.exec(url.hostname)?.slice(1).find(Boolean);
  if (!host || (!scheme.isWebSocket && (url.pathname.length > 1 || url.search))) return undefined;
  const port = Number(url.port) || scheme.port;
  return {
    host,
    port,
    text: `${url.protocol}//${url.hostname}:${port}${scheme.isWebSocket ? url.pathname : ""}`,
    isSecure: scheme.isSecure,
    webSocketPath: scheme.isWebSocket ? url.pathname + url.search : undefined,
  };
}

function readFilters(text: string): string[] | undefined {
  const names = [...new Set(text.split(",").map((name) => name.trim()))].filter((name) => name !== "");
  // A list that was copied from TOML or JSON would be a valid filter that matches nothing.
  const isValid = (name: string): boolean =>
    name.length <= MAX_TEXT_LENGTH && !/^["'[]/.test(name) && isValidFilter(splitShare(name).filter);
  return names.length > 0 && names.length <= MAX_FILTERS && names.every(isValid) ? names : undefined;
}

const url = kind(
  "one address such as mqtt://broker:1883, with no login in it. It starts with mqtt://, mqtts://, ws:// or wss://",
  readUrl,
);
const filters = kind(
  `up to ${MAX_FILTERS} topic filters with commas between them, such as plant/#,meters/+/power`,
  readFilters,
);
const mqttText = kind(`text of up to ${MAX_TEXT_LENGTH} characters`, (text) =>
  text.length <= MAX_TEXT_LENGTH && !text.includes("\0") ? text : undefined,
);

/** The options of `gateway_source.<name>`. */
export const sourceKeys = {
  url: optionalKey(url, "The broker to read from: mqtt://, mqtts://, ws:// or wss://. Required."),
  topics: optionalKey(filters, "The topic filters to subscribe to, with commas between them. Required."),
  username: optionalKey(mqttText, "The user name at that broker."),
  password: optionalKey(mqttText, "The password at that broker."),
  password_file: optionalKey(path, "A file whose first line is the password."),
  ca: optionalKey(path, "The authority that signed the broker's certificate, in PEM. By default, the public ones."),
  cert: optionalKey(path, "A client certificate, in PEM."),
  key: optionalKey(path, "The client certificate's private key, in PEM."),
  client_id: optionalKey(
    mqttText,
    "The client id at that broker. By default, the gateway makes one and keeps it in the data folder.",
  ),
  qos: key(integer(0, 2), "1", "The QoS to subscribe with."),
  retained: key(
    choice("changed", "skip", "store"),
    "changed",
    "Which retained messages are stored on subscribing: changed, skip or store.",
  ),
  keep_alive: key(
    duration(1000),
    "30s",
    "If the broker is silent for 1.5 times this long, the gateway connects again.",
  ),
  session_expiry: key(duration(1000), "30d", "How long an MQTT 5 broker is asked to keep messages for the gateway."),
};

type SourceValues = ValuesOf<typeof sourceKeys>;

/** One broker to read from. */
export interface SourceSettings extends SourceValues {
  readonly name: string;
  readonly url: BrokerUrl;
  readonly topics: string[];
}

export interface SourcesOptions {
  readonly sources: readonly SourceSettings[];
  readonly mqtt_max_message_size: number;
}

export type SourcesContext = Context<SourcesOptions>;

/** The full name of one of a source's settings. */
export function settingName({ name }: Pick<SourceSettings, "name">, option: keyof typeof sourceKeys): string {
  return `gateway_source.${name}.${option}`;
}

/** As MQTT 5 sends it. */
export function sessionExpirySeconds({ session_expiry }: SourceSettings): number {
  return Math.min(Math.round(session_expiry / 1000), 0xffff_ffff);
}
