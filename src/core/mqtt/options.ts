import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { duration, flag, host, integer, key, kind, optionalKey, path, port, size } from "../util/option-kinds.ts";

const portOrOff = kind("1 to 65535", (text) =>
  text.toLowerCase() === "off" ? ("off" as const) : port.safeParse(text).data,
);
const count = integer(1, 10_000_000);

export const mqttKeys = {
  enable_mqtt_service: key(flag, "false", "Must be true for the gateway to start."),
  mqtt_host: key(host, "127.0.0.1", "The address to listen on. 0.0.0.0 lets other machines in."),
  mqtt_port: key(portOrOff, "1883", "The port for plain MQTT, or off."),
  mqtt_max_message_size: key(size(1), "1048576", "The largest message that a client may publish."),
  gateway_tls_port: optionalKey(port, "The port for MQTT over TLS."),
  gateway_tls_cert: optionalKey(path, "The gateway's certificate chain, in PEM."),
  gateway_tls_key: optionalKey(path, "The certificate's private key, in PEM."),
  gateway_tls_client_ca: optionalKey(path, "Clients must show a certificate signed by this authority."),
  gateway_ws_port: optionalKey(port, "The port for MQTT over WebSocket."),
  gateway_wss_port: optionalKey(port, "The port for MQTT over secure WebSocket."),
  gateway_max_connections: key(count, "10000", "The most clients connected at once."),
  gateway_connect_timeout: key(duration(100), "30s", "How long a new connection may take to send CONNECT."),
  gateway_partial_packets_max_size: key(size(2 ** 20), "24MiB", "Memory for all packets that have arrived in part."),
  gateway_partial_packet_timeout: key(duration(1000), "60s", "How long a client may stall in the middle of a packet."),
  gateway_max_keep_alive: optionalKey(duration(1000), "The longest keep-alive that MQTT 5 clients are told to use."),
  gateway_max_inflight: key(
    integer(1, 65535),
    "1024",
    "The most unacknowledged messages to one client, and unfinished QoS 2 messages from an MQTT 5 client.",
  ),
  gateway_max_topic_levels: key(integer(1, 1000), "64", "The most levels in a topic or filter."),
  gateway_max_subscriptions: key(count, "100000", "The most subscriptions of all clients together."),
  gateway_max_client_subscriptions: key(count, "1000", "The most subscriptions of one client."),
  gateway_subscriptions_max_size: key(size(1), "64MiB", "Memory for the subscriptions of all clients together."),
  gateway_retained_max_size: key(size(), "8MiB", "Memory for retained messages."),
  gateway_max_offline_sessions: key(count, "10000", "The most sessions kept for clients that are away."),
  gateway_session_max_age: key(duration(1000), "30d", "How long a session is kept for a client that is away."),
  gateway_offline_queue_max_size: key(size(1), "8MiB", "Memory for the messages of one slow or absent subscriber."),
  gateway_offline_queue_total_size: key(size(1), "32MiB", "Memory for the messages of all such subscribers."),
  gateway_offline_queue_max_age: key(duration(1000), "7d", "How long a message waits for a subscriber."),
};

export type MqttOptions = ValuesOf<typeof mqttKeys>;

export type MqttContext = Context<MqttOptions>;
