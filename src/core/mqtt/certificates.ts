import type { Disk, ServerTls } from "../ports.ts";
import { errorText, SettingsError } from "../util/errors.ts";
import { readPemFile } from "../util/setting-file.ts";
import type { MqttContext, MqttOptions } from "./options.ts";
import { refuseConnection } from "./refusals.ts";

const KEYS = ["gateway_tls_cert", "gateway_tls_key", "gateway_tls_client_ca"] as const;

export function wantsTls(settings: MqttOptions): boolean {
  return settings.gateway_tls_port !== undefined || settings.gateway_wss_port !== undefined;
}

/** Throws the SettingsError that a start would. Only a listener can check certificates, so it opens one on loopback. */
export async function checkCertificates({ runtime, settings }: MqttContext): Promise<void> {
  if (!wantsTls(settings)) return;
  const tls = await readCertificates(runtime.disk, settings);
  const listener = await runtime.network
    .listen({ host: "127.0.0.1", port: 0, tls }, refuseConnection)
    .catch((error: unknown) => {
      throw unusableCertificates(settings, error);
    });
  await listener.close();
}

export async function readCertificates(disk: Disk, settings: MqttOptions): Promise<ServerTls> {
  const read = async (key: (typeof KEYS)[number]): Promise<string> => {
    const path = settings[key];
    if (path === undefined) throw new SettingsError(`A TLS port needs ${key}. Set it to the path of a PEM file.`);
    return await readPemFile(disk, key, path);
  };
  return {
    cert: await read("gateway_tls_cert"),
    key: await read("gateway_tls_key"),
    clientCa: settings.gateway_tls_client_ca === undefined ? undefined : await read("gateway_tls_client_ca"),
  };
}

export function unusableCertificates(settings: MqttOptions, cause: unknown): SettingsError {
  const files = KEYS.filter((key) => settings[key] !== undefined).map((key) => `${key}=${settings[key]}`);
  return new SettingsError(`Cannot use TLS: ${errorText(cause)}. Check ${files.join(", ")}`);
}
