/** The DataNodes that the gateway logs in to. */

import type { ClientTls } from "../ports.ts";
import { SettingsError } from "../util/errors.ts";
import { readSettingFile } from "../util/setting-file.ts";
import { AdaptiveTimeout } from "./client/adaptive-timeout.ts";
import type { Endpoint } from "./client/endpoint.ts";
import type { IotdbContext } from "./options.ts";
import { binaryProtocol } from "./thrift/binary.ts";
import { compactProtocol } from "./thrift/compact.ts";

/** With an interval, the kernel probes a silent link only often enough for routers that forget it after 4 minutes. */
const METERED_KEEP_ALIVE_MS = 230_000;
const CERTIFICATE = {
  start: /-----BEGIN CERTIFICATE-----/,
  problem: "holds no PEM certificate. Export one with keytool -exportcert -rfc.",
};
const PEM_FILES = {
  gateway_iotdb_ca: CERTIFICATE,
  gateway_iotdb_cert: CERTIFICATE,
  gateway_iotdb_key: {
    start: /-----BEGIN (RSA |EC )?PRIVATE KEY-----/,
    problem: "holds no PEM private key without a passphrase. Write one with openssl pkey -in <key> -out <new file>.",
  },
};

/** Throws SettingsError. */
export async function readEndpoints(context: Omit<IotdbContext, "log">): Promise<Endpoint[]> {
  const { settings } = context;
  const tls = settings.enable_thrift_ssl ? await readTls(context) : undefined;
  const protocol = settings.dn_rpc_thrift_compression_enable ? compactProtocol : binaryProtocol;
  const timeouts = new AdaptiveTimeout(settings.gateway_iotdb_timeout);
  const keepAlive = settings.gateway_uplink_interval > 0 ? METERED_KEEP_ALIVE_MS : undefined;
  return settings.gateway_iotdb_urls.map(({ host, port }) => ({ host, port, tls, protocol, timeouts, keepAlive }));
}

async function readTls({ runtime, settings }: Omit<IotdbContext, "log">): Promise<ClientTls> {
  async function readPem(key: keyof typeof PEM_FILES): Promise<string | undefined> {
    const path = settings[key];
    if (path === undefined) return undefined;
    const text = new TextDecoder().decode(await readSettingFile(runtime.disk, key, path));
    const { start, problem } = PEM_FILES[key];
    if (!start.test(text) || text.includes("Proc-Type: 4,ENCRYPTED"))
      throw new SettingsError(`${key}: ${path} ${problem}`);
    return text;
  }
  if ((settings.gateway_iotdb_cert === undefined) !== (settings.gateway_iotdb_key === undefined)) {
    throw new SettingsError("gateway_iotdb_cert and gateway_iotdb_key belong together. Set both, or neither.");
  }
  return {
    ca: await readPem("gateway_iotdb_ca"),
    cert: await readPem("gateway_iotdb_cert"),
    key: await readPem("gateway_iotdb_key"),
  };
}
