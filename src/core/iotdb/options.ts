import type { Inference } from "../model/values.ts";
import type { Address } from "../ports.ts";
import type { Context } from "../util/context.ts";
import type { MemoryOptions } from "../util/memory.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { duration, flag, host, integer, key, kind, optionalKey, path, port, text } from "../util/option-kinds.ts";

const addresses = kind("a list of host:port, such as 10.0.0.5:6667,10.0.0.6:6667", (list): Address[] | undefined => {
  const parsed = list.split(",").map((url) => {
    const [, bracketed, bare, digits = "6667"] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(url.trim()) ?? [];
    return { host: bracketed ?? bare ?? "", port: Number(digits) };
  });
  return parsed.every((address) => address.host && address.port >= 1 && address.port <= 65535) ? parsed : undefined;
});

export const iotdbKeys = {
  dn_rpc_address: key(host, "127.0.0.1", "Where IoTDB is. 0.0.0.0 means this machine."),
  dn_rpc_port: key(port, "6667", "IoTDB's client port."),
  dn_rpc_thrift_compression_enable: key(flag, "false", "Uses Thrift's compact protocol. It must match the server."),
  enable_thrift_ssl: key(flag, "false", "Uses TLS for the link to IoTDB. It must match the server."),
  gateway_iotdb_urls: optionalKey(
    addresses,
    "DataNodes as host:port, with commas between them. If one fails, the next is used. They replace dn_rpc_address.",
  ),
  gateway_iotdb_username: key(text, "root", "The account that the gateway writes under."),
  gateway_iotdb_password: key(text, "root", "That account's password."),
  gateway_iotdb_password_file: optionalKey(path, "A file that holds the password instead."),
  gateway_iotdb_ca: optionalKey(
    path,
    "The authority that signed IoTDB's certificate, in PEM. By default, those that the system trusts.",
  ),
  gateway_iotdb_cert: optionalKey(path, "The gateway's PEM certificate, for an IoTDB that asks clients for one."),
  gateway_iotdb_key: optionalKey(path, "The PEM private key of that certificate, with no passphrase."),
  gateway_iotdb_timeout: key(
    duration(100),
    "20s",
    "How long to wait for an answer from IoTDB. Large requests get more time.",
  ),
  gateway_uplink_compression: key(flag, "false", "Sends compressed batches, if IoTDB's version takes them."),
  gateway_max_new_series: key(
    integer(0, 1e9),
    "50000",
    "New series that one client may create in an hour. 0 is no limit.",
  ),
};

export interface IotdbOptions extends ValuesOf<typeof iotdbKeys>, Inference, MemoryOptions {
  readonly gateway_iotdb_urls: Address[];
  readonly gateway_uplink_interval: number;
  readonly gateway_device_prefix: string;
}

export type IotdbContext = Context<IotdbOptions>;
