/** Opens a connection to a source's broker, in MQTT 5 or else in 3.1.1. The gateway and `check` both use it. */
import { Buffer } from "node:buffer";
import type { IConnackPacket } from "mqtt-packet";
import { RETURN_CODES, Reason } from "../codec/reasons.ts";
import type { ConnectOptions, Disk } from "../ports.ts";
import { readPasswordFile, readPemFile } from "../util/setting-file.ts";
import { BrokerConnection, type SourceVersion } from "./connection.ts";
import type { SourceProblem } from "./contract.ts";
import { type SourceSettings, type SourcesContext, sessionExpirySeconds, settingName } from "./options.ts";
import { endedProblem, refusedProblem, unreachableProblem } from "./problems.ts";

const CONNECT_TIMEOUT_MS = 10_000;
/** How many unacknowledged messages an MQTT 5 broker may send. They wait in the network, not in our memory. */
const RECEIVE_MAXIMUM = 32_768;

/** What a source's settings and files say about reaching its broker. */
export interface BrokerLogin {
  readonly options: ConnectOptions;
  readonly password: string | undefined;
}

/** Throws SettingsError. */
export async function readLogin(disk: Disk, source: SourceSettings): Promise<BrokerLogin> {
  const { url, password_file: passwordFile } = source;
  const pem = async (option: "ca" | "cert" | "key"): Promise<string | undefined> => {
    const path = source[option];
    return path === undefined ? undefined : await readPemFile(disk, settingName(source, option), path);
  };
  const options = {
    host: url.host,
    port: url.port,
    timeout: CONNECT_TIMEOUT_MS,
    tls: url.isSecure ? { ca: await pem("ca"), cert: await pem("cert"), key: await pem("key") } : undefined,
    webSocket: url.webSocketPath === undefined ? undefined : { path: url.webSocketPath },
  };
  if (passwordFile === undefined) return { options, password: source.password };
  return { options, password: await readPasswordFile(disk, settingName(source, "password_file"), passwordFile) };
}

export interface ConnectAttempt {
  readonly source: SourceSettings;
  readonly login: BrokerLogin;
  readonly clientId: string;
  /** False for a connection that must leave no session behind. */
  readonly isPersistent: boolean;
  readonly firstVersion: SourceVersion;
  /** Whether to try the other version also if the broker does not answer, as old brokers do not to MQTT 5. */
  readonly fallsBackOnSilence: boolean;
  /** Gets each connection before it opens, so that the caller can end it. */
  onConnection?(connection: BrokerConnection): void;
}

export interface AcceptedConnection {
  readonly connection: BrokerConnection;
  readonly connack: IConnackPacket;
  readonly keepAliveMs: number;
}

export async function connectToBroker(
  context: SourcesContext,
  attempt: ConnectAttempt,
): Promise<AcceptedConnection | SourceProblem> {
  const first = await connectWith(context, attempt, attempt.firstVersion);
  if (!("problem" in first)) return first;
  if (!first.mayBeTheVersion) return first.problem;
  const second = await connectWith(context, attempt, attempt.firstVersion === 5 ? 4 : 5);
  return "problem" in second ? second.problem : second;
}

async function connectWith(
  context: SourcesContext,
  { source, login, clientId, isPersistent, fallsBackOnSilence, onConnection }: ConnectAttempt,
  version: SourceVersion,
): Promise<AcceptedConnection | { problem: SourceProblem; mayBeTheVersion: boolean }> {
  const connection = new BrokerConnection(context, version);
  onConnection?.(connection);
  const keepalive = Math.min(Math.round(source.keep_alive / 1000), 0xffff);
  const sessionExpiryInterval = isPersistent ? sessionExpirySeconds(source) : 0;
  let connack: IConnackPacket | undefined;
  try {
    connack = await connection.open(login.options, {
      clientId,
      clean: !isPersistent,
      keepalive,
      username: source.username,
      password: login.password === undefined ? undefined : Buffer.from(login.password),
      // There is no Maximum Packet Size, because a broker drops what exceeds it and tells no one.
      properties: { sessionExpiryInterval, receiveMaximum: RECEIVE_MAXIMUM },
    });
  } catch (error) {
    connection.abort();
    return { problem: unreachableProblem(source, error), mayBeTheVersion: false };
  }
  if (!connack) {
    const end = await connection.ended;
    return {
      problem: endedProblem(source, end, "before"),
      mayBeTheVersion: fallsBackOnSilence && end.by !== "gateway",
    };
  }
  const code = connack.reasonCode ?? connack.returnCode ?? 0;
  if (code === 0)
    return { connection, connack, keepAliveMs: (connack.properties?.serverKeepAlive || keepalive) * 1000 };

  connection.abort();
  // Any MQTT 3 code in answer to MQTT 5 shows a broker that has misread the CONNECT.
  const isOlderCode =
    version === 5 ? code < Reason.unspecifiedError : code === RETURN_CODES[Reason.unsupportedProtocolVersion];
  const mayBeTheVersion = isOlderCode || code === Reason.unsupportedProtocolVersion;
  return { problem: refusedProblem(source, code, connack.properties?.reasonString), mayBeTheVersion };
}
