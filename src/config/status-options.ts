import { choice, host, key, kind, optionalKey, port, text } from "../core/util/option-kinds.ts";

const hostNames = kind("a list of host names without ports, such as gw1.plant.example,gateway", (list) => {
  const names = list.split(",").map((name) => name.trim().toLowerCase());
  return names.every((name) => /^[\w.-]+$/.test(name)) ? names : undefined;
});

export const statusKeys = {
  gateway_http_host: key(
    host,
    "127.0.0.1",
    "The address of the status page, the metrics and the health checks. If other machines can reach it, a login is needed.",
  ),
  gateway_http_port: key(port, "9883", "The port of the status page, the metrics and the health checks."),
  gateway_http_username: optionalKey(
    text,
    "The user name for the page and the metrics. By default, gateway_iotdb_username.",
  ),
  gateway_http_password: optionalKey(
    text,
    "The password for the page and the metrics. By default, the gateway's IoTDB password. If set, this machine needs it too.",
  ),
  gateway_http_names: optionalKey(
    hostNames,
    "Host names to answer to, besides addresses, localhost and this machine's name.",
  ),
  gateway_log_level: key(
    choice("debug", "info", "warn", "error"),
    "info",
    "The lowest level that is logged: debug, info, warn or error.",
  ),
  gateway_log_format: key(choice("plain", "json"), "plain", "The form of log lines: plain or json."),
};
