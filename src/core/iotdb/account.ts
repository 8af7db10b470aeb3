/** The gateway's own account, and the DataNodes that it logs in to. */
import type { Context } from "../context.ts";
import { SettingsError } from "../errors.ts";
import { readSettingFile } from "../setting-file.ts";
import type { Endpoint } from "./client/endpoint.ts";
import { Patience } from "./client/patience.ts";
import { binaryProtocol } from "./thrift/binary.ts";
import { compactProtocol } from "./thrift/compact.ts";

async function readText({ runtime }: Context, key: string, path: string): Promise<string> {
  return new TextDecoder().decode(await readSettingFile(runtime.disk, key, path));
}

/** From `gateway_iotdb_password_file` if that is set, without the line's end. Throws SettingsError. */
export async function readPassword(context: Context): Promise<string> {
  const { gateway_iotdb_password: password, gateway_iotdb_password_file: path } = context.settings;
  if (path === undefined) return password;
  const [line] = (await readText(context, "gateway_iotdb_password_file", path)).split(/\r?\n/, 1);
  if (!line) throw new SettingsError(`gateway_iotdb_password_file: the first line of ${path} must be the password`);
  return line;
}

/** Throws SettingsError. */
export async function readEndpoints(context: Context): Promise<Endpoint[]> {
  const { settings } = context;
  const path = settings.enable_thrift_ssl ? settings.gateway_iotdb_ca : undefined;
  const ca = path === undefined ? undefined : await readText(context, "gateway_iotdb_ca", path);
  if (ca !== undefined && !ca.includes("-----BEGIN CERTIFICATE-----")) {
    throw new SettingsError(
      `gateway_iotdb_ca: ${path} holds no PEM certificate. Export one with keytool -exportcert -rfc.`,
    );
  }
  const tls = settings.enable_thrift_ssl ? { ca } : undefined;
  const protocol = settings.dn_rpc_thrift_compression_enable ? compactProtocol : binaryProtocol;
  const patience = new Patience(settings.gateway_iotdb_timeout);
  return settings.gateway_iotdb_urls.map(({ host, port }) => ({ host, port, tls, protocol, patience }));
}
