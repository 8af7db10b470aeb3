import type { Address, ConnectOptions, Network, Transport, TransportHandler } from "../../ports.ts";
import { errorCode, errorText, UNREACHABLE } from "../../util/errors.ts";
import { urlOf } from "../../util/hosts.ts";
import { OutageError } from "../contract.ts";
import type { ThriftProtocol } from "../thrift/protocol.ts";
import type { AdaptiveTimeout } from "./adaptive-timeout.ts";

const MAX_CONNECT_MS = 10_000;

/** One DataNode, and how to connect to it. */
export interface Endpoint extends Address {
  readonly tls: ConnectOptions["tls"];
  readonly keepAlive?: ConnectOptions["keepAlive"];
  readonly protocol: ThriftProtocol;
  readonly timeouts: AdaptiveTimeout;
}

/** Throws OutageError. */
export async function connect(network: Network, endpoint: Endpoint, handler: TransportHandler): Promise<Transport> {
  const { host, port, tls, keepAlive, timeouts } = endpoint;
  const timeout = Math.min(timeouts.timeout, MAX_CONNECT_MS);
  try {
    return await network.connect({ host, port, tls, keepAlive, timeout }, handler);
  } catch (error) {
    const code = errorCode(error) ?? "";
    throw tls && !(code in UNREACHABLE) ? tlsFailure(endpoint, code, error) : unreachable(endpoint, code, error);
  }
}

function unreachable(endpoint: Endpoint, code: string, error: unknown): OutageError {
  // A server without TLS takes the TLS handshake for the start of a huge frame, and waits for the rest.
  const tls = endpoint.tls && code === "ETIMEDOUT" ? " with TLS on, as enable_thrift_ssl says" : "";
  const remedy = `Check that it is running${tls}, and that dn_rpc_address and dn_rpc_port, or gateway_iotdb_urls, name it.`;
  const cause = UNREACHABLE[code] ?? errorText(error);
  return new OutageError("unreachable", `Cannot reach IoTDB at ${urlOf(endpoint)}: ${cause}. ${remedy}`);
}

export const CHECK_CLIENT_CERTIFICATE =
  "If the server asks clients for a certificate, set gateway_iotdb_cert and gateway_iotdb_key to one that it trusts.";

function tlsFailure(endpoint: Endpoint, code: string, error: unknown): OutageError {
  const remedy = tlsRemedy(`${code} ${errorText(error)}`);
  return new OutageError("tls", `TLS to IoTDB at ${urlOf(endpoint)} failed: ${errorText(error)}. ${remedy}`);
}

function tlsRemedy(error: string): string {
  if (/key does not belong/.test(error))
    return "Set gateway_iotdb_key to the key of the certificate in gateway_iotdb_cert.";
  // An alert comes from the server, so it is about our certificate and not about the server's.
  if (/alert.(bad.cert|cert|unknown.ca|handshake.failure)/i.test(error)) return CHECK_CLIENT_CERTIFICATE;
  if (/cert|signature|issuer|altname/i.test(error)) {
    return "Set gateway_iotdb_ca to the certificate that signed the server's, use a host name that the server's lists, and check this machine's clock.";
  }
  return "If the server does not speak TLS, set enable_thrift_ssl=false.";
}
