import { choice, host, key, kind, optionalKey, port, text } from "../core/util/option-kinds.ts";

const hostNames = kind("a list of host names without ports, such as gw1.plant.example,gateway", (list) => {
  const names = list.split(",").map((name) => name.trim().toLowerCase());
  return names.every((name) => /^[\w.-]+$/.test(name)) ? names : undefined;
});

export const statusKeys = {
  gateway_http_host: key(
    host,
    "127.0.0.1",
    "The address of the status page, the metrics and the health checks. Any but loopback needs a login.",
  ),
  gateway_http_port: key(port, "9883", "Their port."),
  gateway_http_username: optionalKey(
    text,
    "The user name for the page and the metrics. By default, the gateway's in IoTDB.",
  ),
  gateway_http_password: optionalKey(
    text,
    "Their password. By default, the gateway's in IoTDB. Once set, it is asked for on loopback too.",
  ),
  gateway_http_names: optionalKey(
    hostNames,
    "Host names to answer to, besides addresses, localhost and this machine's name.",
  ),
  gateway_log_level: key(
    choice("debug", "info", "warn", "error"),
    "info",
    "The least that is logged: debug, info, warn or error.",
  ),
  gateway_log_format: key(choice("plain", "json"), "plain", "The form of log lines: plain or json."),
};
