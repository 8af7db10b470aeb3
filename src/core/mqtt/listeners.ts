import type { Address, Listener, ServerTls, Transport, TransportHandler } from "../ports.ts";
import { errorCode, errorText, OperatorError, SettingsError } from "../util/errors.ts";
import { urlOf } from "../util/hosts.ts";
import { readCertificates, unusableCertificates, wantsTls } from "./certificates.ts";
import type { ClientInfo } from "./contract.ts";
import type { MqttContext, MqttOptions } from "./options.ts";

const PORTS = [
  { key: "mqtt_port", kind: "tcp", scheme: "mqtt", isSecure: false, isWebSocket: false },
  { key: "gateway_tls_port", kind: "tls", scheme: "mqtts", isSecure: true, isWebSocket: false },
  { key: "gateway_ws_port", kind: "ws", scheme: "ws", isSecure: false, isWebSocket: true },
  { key: "gateway_wss_port", kind: "wss", scheme: "wss", isSecure: true, isWebSocket: true },
] as const;

type PortKind = (typeof PORTS)[number];
type AcceptClient = (transport: Transport, kind: ClientInfo["transport"]) => TransportHandler;

/** The ports that the settings ask for. */
export class Listeners {
  readonly #context: MqttContext;
  readonly #open = new Map<PortKind, Listener>();

  constructor(context: MqttContext) {
    this.#context = context;
  }

  get urls(): string[] {
    const host = this.#context.settings.mqtt_host;
    return [...this.#open].map(([{ scheme }, { port }]) => `${scheme}://${urlOf({ host, port })}`);
  }

  async open(accept: AcceptClient): Promise<void> {
    const { settings, runtime } = this.#context;
    const tls = wantsTls(settings) ? await readCertificates(runtime.disk, settings) : undefined;
    for (const portKind of PORTS) await this.#listen(portKind, portKind.isSecure ? tls : undefined, accept);
  }

  async reload(settings: MqttOptions): Promise<void> {
    const secure = [...this.#open].filter(([portKind]) => portKind.isSecure);
    if (secure.length === 0) return;
    const tls = await readCertificates(this.#context.runtime.disk, settings);
    try {
      for (const [, listener] of secure) await listener.replaceTls(tls);
    } catch (error) {
      throw unusableCertificates(settings, error);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open.values()].map((listener) => listener.close()));
  }

  async #listen(portKind: PortKind, tls: ServerTls | undefined, accept: AcceptClient): Promise<void> {
    const { settings, runtime } = this.#context;
    const port = settings[portKind.key];
    if (typeof port !== "number") return;
    const same = [...this.#open.keys()].find(({ key }) => settings[key] === port);
    if (same) throw new SettingsError(`${same.key} and ${portKind.key} are both ${port}. Give each a port of its own.`);
    const options = { host: settings.mqtt_host, port, tls, webSocket: portKind.isWebSocket };
    try {
      this.#open.set(portKind, await runtime.network.listen(options, (transport) => accept(transport, portKind.kind)));
    } catch (error) {
      throw listenError(settings, portKind, options, error);
    }
  }
}

function listenError(settings: MqttOptions, { key }: PortKind, address: Address, error: unknown): Error {
  const code = errorCode(error) ?? "";
  if (/^ERR_(TLS|OSSL|SSL)/.test(code)) return unusableCertificates(settings, error);
  const start = `Cannot listen on ${urlOf(address)}`;
  if (code === "EADDRINUSE") {
    const suspects = "another broker, or IoTDB's built-in MQTT service";
    return new OperatorError(`${start}: the port is in use. Stop what has it (${suspects}), or change ${key}.`);
  }
  if (code === "EACCES") {
    return new OperatorError(
      `${start}: permission denied. Set ${key} to 1024 or above, or grant CAP_NET_BIND_SERVICE.`,
    );
  }
  const remedy = "mqtt_host must be an address of this machine, or 0.0.0.0 for all of them";
  return new OperatorError(`${start}: ${errorText(error)}. ${remedy}.`);
}
