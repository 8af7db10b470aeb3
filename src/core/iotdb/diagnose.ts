import { readPassword } from "../model/accounts.ts";
import { urlOf } from "../util/hosts.ts";
import { checkRights } from "./check-rights.ts";
import { AdaptiveTimeout } from "./client/adaptive-timeout.ts";
import { ThriftConnection } from "./client/connection.ts";
import type { Endpoint } from "./client/endpoint.ts";
import { NodeSessions } from "./client/node-sessions.ts";
import { getProperties } from "./client/rpc.ts";
import type { IotdbLogin } from "./client/session.ts";
import { COMPRESSION_VERSIONS } from "./client/versions.ts";
import { type ConnectionFinding, OutageError } from "./contract.ts";
import { readEndpoints } from "./endpoints.ts";
import type { IotdbContext } from "./options.ts";
import { binaryProtocol } from "./thrift/binary.ts";
import { compactProtocol } from "./thrift/compact.ts";
import { readOnlyOutage } from "./write/outages.ts";

/** Shorter than the usual timeout, because a person waits for the result. */
const MAX_WAIT_MS = 8000;

/** Tries each DataNode as the gateway would, and writes nothing. Throws SettingsError for a file it cannot read. */
export async function diagnose(context: IotdbContext): Promise<ConnectionFinding[]> {
  const { settings } = context;
  const login = { username: settings.gateway_iotdb_username, password: await readPassword(context) };
  const timeouts = new AdaptiveTimeout(Math.min(settings.gateway_iotdb_timeout, MAX_WAIT_MS));
  const endpoints = await readEndpoints(context);
  const findings = await Promise.all(endpoints.map((endpoint) => examine(context, { ...endpoint, timeouts }, login)));
  return [...new Map(findings.flat().map((finding) => [finding.text, finding])).values()];
}

async function examine(context: IotdbContext, endpoint: Endpoint, login: IotdbLogin): Promise<ConnectionFinding[]> {
  let sessions: NodeSessions | undefined;
  try {
    sessions = await NodeSessions.open(context.runtime, endpoint, login);
    const { url, version, precision } = sessions.server;
    const tables = sessions.tables ? "" : ", and no table model";
    return [
      {
        ok: true,
        text: `Logged in to IoTDB ${version} at ${url} as ${login.username}. It has ${precision} precision${tables}.`,
      },
      ...(sessions.wasReadOnly ? [findingOf(readOnlyOutage(sessions))] : []),
      ...(context.settings.gateway_uplink_compression ? [checkCompression(sessions)] : []),
      ...(await checkRights(sessions, context.settings.gateway_device_prefix)),
    ];
  } catch (error) {
    if (!(error instanceof OutageError)) throw error;
    const mayMismatch = !sessions && (error.kind === "unreachable" ? endpoint.tls : error.kind !== "login");
    return [(mayMismatch && (await findMismatch(context, endpoint))) || findingOf(error)];
  } finally {
    sessions?.close();
  }
}

function findingOf({ parts }: OutageError): ConnectionFinding {
  return { ok: false, text: parts.cause, remedy: parts.remedy };
}

/** Finds the protocol and TLS settings that the server answers to. It never logs in, as TLS may be off. */
async function findMismatch({ runtime }: IotdbContext, endpoint: Endpoint): Promise<ConnectionFinding | undefined> {
  const isCompact = endpoint.protocol === compactProtocol;
  const otherProtocol = isCompact ? binaryProtocol : compactProtocol;
  const otherTls = endpoint.tls ? undefined : {};
  const protocol = `dn_rpc_thrift_compression_enable=${!isCompact}`;
  const tls = `enable_thrift_ssl=${!endpoint.tls}`;
  const speaksProtocol = `speaks Thrift's ${isCompact ? "binary" : "compact"} protocol`;
  const speaksTls = endpoint.tls ? "does not speak TLS" : "speaks TLS";
  const guesses: [Endpoint, text: string, settings: string][] = [
    [{ ...endpoint, protocol: otherProtocol }, speaksProtocol, protocol],
    [{ ...endpoint, tls: otherTls }, speaksTls, tls],
    [
      { ...endpoint, tls: otherTls, protocol: otherProtocol },
      `${speaksTls}, and ${speaksProtocol}`,
      `${tls} and ${protocol}`,
    ],
  ];
  const connections = guesses.map(([guess]) => ThriftConnection.open(runtime, guess));
  const tries = guesses.map(async ([, text, settings], index): Promise<ConnectionFinding> => {
    await (await connections[index])?.call(getProperties, undefined);
    return { ok: false, text: `IoTDB at ${urlOf(endpoint)} ${text}.`, remedy: `Set ${settings}.` };
  });
  const finding = await Promise.any(tries).catch(() => undefined);
  for (const opening of connections) opening.then((connection) => connection.close()).catch(() => {});
  return finding;
}

function checkCompression({ server, features }: NodeSessions): ConnectionFinding {
  if (features.takesCompressedBatches) return { ok: true, text: `IoTDB ${server.version} takes compressed batches.` };
  const text = `IoTDB ${server.version} is not known to take compressed batches, so they will be sent uncompressed.`;
  return { ok: true, text: `${text} These versions take them: ${COMPRESSION_VERSIONS}.` };
}
