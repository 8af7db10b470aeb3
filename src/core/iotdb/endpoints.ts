/** The DataNodes that the gateway logs in to. */

import { SettingsError } from "../util/errors.ts";
import { readSettingFile } from "../util/setting-file.ts";
import { AdaptiveTimeout } from "./client/adaptive-timeout.ts";
import type { Endpoint } from "./client/endpoint.ts";
import type { IotdbContext } from "./options.ts";
import { binaryProtocol } from "./thrift/binary.ts";
import { compactProtocol } from "./thrift/compact.ts";

/** Throws SettingsError. */
export async function readEndpoints(context: IotdbContext): Promise<Endpoint[]> {
  const { settings } = context;
  const path = settings.enable_thrift_ssl ? settings.gateway_iotdb_ca : undefined;
  const ca =
    path === undefined
      ? undefined
      : new TextDecoder().decode(await readSettingFile(context.runtime.disk, "gateway_iotdb_ca", path));
  if (ca !== undefined && !ca.includes("-----BEGIN CERTIFICATE-----")) {
    throw new SettingsError(
      `gateway_iotdb_ca: ${path} holds no PEM certificate. Export one with keytool -exportcert -rfc.`,
    );
  }
  const tls = settings.enable_thrift_ssl ? { ca } : undefined;
  const protocol = settings.dn_rpc_thrift_compression_enable ? compactProtocol : binaryProtocol;
  const timeouts = new AdaptiveTimeout(settings.gateway_iotdb_timeout);
  return settings.gateway_iotdb_urls.map(({ host, port }) => ({ host, port, tls, protocol, timeouts }));
}
