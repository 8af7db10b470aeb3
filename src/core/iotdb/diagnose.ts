import { readPassword } from "../model/accounts.ts";
import { splitPath } from "../model/names.ts";
import { urlOf } from "../util/hosts.ts";
import { AdaptiveTimeout } from "./client/adaptive-timeout.ts";
import { ThriftConnection } from "./client/connection.ts";
import type { Endpoint } from "./client/endpoint.ts";
import { NodeSessions } from "./client/node-sessions.ts";
import { type Grants, treeGrants } from "./client/rights.ts";
import { getProperties } from "./client/rpc.ts";
import type { IotdbLogin } from "./client/session.ts";
import { OutageError } from "./contract.ts";
import { readEndpoints } from "./endpoints.ts";
import type { IotdbContext } from "./options.ts";
import { binaryProtocol } from "./thrift/binary.ts";
import { compactProtocol } from "./thrift/compact.ts";
import { readOnlyOutage, rightsOutage } from "./write/outages.ts";

/** Shorter than the usual timeout, because a person waits for the result. */
const MAX_WAIT_MS = 8000;

export interface ConnectionFinding {
  readonly ok: boolean;
  readonly text: string;
  readonly remedy?: string;
}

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
      ...(await examineRights(sessions, context.settings.gateway_device_prefix)),
    ];
  } catch (error) {
    if (!(error instanceof OutageError)) throw error;
    const mayMismatch = !sessions && (error.kind === "unreachable" ? endpoint.tls : error.kind !== "login");
    return [(mayMismatch && (await findMismatch(context, endpoint))) || findingOf(error)];
  } finally {
    sessions?.close();
  }
}

/** An outage's message is its cause, and then a sentence of remedy. */
function findingOf({ message }: OutageError): ConnectionFinding {
  const [, text = message, remedy] = /^(.*\.) ([A-Z].*)$/s.exec(message) ?? [];
  return { ok: false, text, remedy };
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

async function examineRights(sessions: NodeSessions, prefix: string): Promise<ConnectionFinding[]> {
  const { username } = sessions;
  const rights = await sessions.rightsOf(username);
  const grants = await treeGrants(sessions.tree, username);
  if (typeof rights === "string" || typeof grants === "string") return [];
  const writable = [...rights.paths, ...rights.tables.map((scope) => `the tables ${scope}`)];
  if (writable.length === 0) return [findingOf(rightsOutage(sessions))];
  const findings: ConnectionFinding[] = [{ ok: true, text: `${username} may write ${writable.join(", ")}.` }];
  const withoutSchemaRight = rights.paths.filter((path) => !covers(grants, "WRITE_SCHEMA", path)).join(", ");
  if (withoutSchemaRight) {
    findings.push({
      ok: false,
      text: `${username} has no permission to create series in ${withoutSchemaRight}.`,
      remedy: `As root, run: GRANT WRITE_SCHEMA ON ${withoutSchemaRight} TO USER ${username}`,
    });
  }
  if (!covers(grants, "WRITE_DATA", `${prefix}.**`)) {
    findings.push({
      ok: true,
      text: `Devices under gateway_device_prefix, ${prefix}, would be rejected for want of a right.`,
    });
  }
  if (!grants.has("MANAGE_DATABASE")) {
    findings.push({ ok: true, text: `${username} lacks MANAGE_DATABASE, so databases must exist before rows arrive.` });
  }
  return findings;
}

/** A right is on one series, or on a path that ends in `**`. */
function covers(grants: Grants, privilege: string, path: string): boolean {
  const isWithin = (granted: string): boolean =>
    granted === path || (splitPath(granted).at(-1) === "**" && path.startsWith(granted.slice(0, -"**".length)));
  return grants.get(privilege)?.some(isWithin) ?? false;
}
