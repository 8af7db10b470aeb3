import { Buffer } from "node:buffer";
import type { IConnackPacket, IConnectPacket } from "mqtt-packet";
import type { Identity, LoginRefusal } from "../../access/contract.ts";
import type { Framer } from "../../codec/framer.ts";
import { decode, encodeWithin } from "../../codec/packets.ts";
import { protocolError, Reason, type ReasonCode } from "../../codec/reasons.ts";
import { MAX_ALIASES } from "../connection/aliases.ts";
import { type ConnectionHandle, MqttClient } from "../connection/client.ts";
import type { BrokerContext } from "../context.ts";
import { NEVER } from "../deadlines.ts";
import { ClientRefusal, type RefusalKind } from "../refusals.ts";
import { copyContent } from "../routing/publication.ts";
import type { Will } from "../sessions/sessions.ts";
import { checkResponseTopic } from "./publish.ts";

const CONNECT_HEADER = 0x10;
const MAX_PACKET_BYTES = 2 ** 28 - 1;
const MAX_TAKEOVER_WAIT_MS = 2000;
const TAKEOVER_STEP_MS = 20;

type ConnackProperties = NonNullable<IConnackPacket["properties"]>;

const LOGIN_REFUSALS: Record<LoginRefusal, [RefusalKind, ReasonCode]> = {
  "no-login": ["no_login", Reason.notAuthorized],
  "wrong-password": ["wrong_password", Reason.badUserNameOrPassword],
  unavailable: ["login_unavailable", Reason.serverUnavailable],
  "too-many-failures": ["failed_logins", Reason.connectionRateExceeded],
};

/** First bytes that show that a client has connected to the wrong port. */
const WRONG_PORT_HINTS: Record<number, string> = {
  22: "it speaks TLS, which belongs on gateway_tls_port or gateway_wss_port",
  71: "it speaks HTTP; MQTT over WebSocket belongs on gateway_ws_port or gateway_wss_port",
};

/** The first packet, once it is whole. It must be CONNECT [MQTT-3.1.0-1]. */
export function readConnect(connection: ConnectionHandle, framer: Framer): IConnectPacket | undefined {
  const { firstByte } = framer;
  if (firstByte !== undefined && firstByte !== CONNECT_HEADER) {
    throw protocolError(WRONG_PORT_HINTS[firstByte] ?? "its first packet is not CONNECT");
  }
  const frame = framer.next();
  if (!frame) return undefined;
  // The version follows the name "MQTT". It is read first, so that an MQTT 5 client is told of a malformed CONNECT.
  if (frame.bytes[frame.body + 6] === 5) connection.version = 5;
  return decode(frame.bytes.subarray(frame.start, frame.end), 4) as IConnectPacket;
}

export async function handleConnect(
  context: BrokerContext,
  connection: ConnectionHandle,
  packet: IConnectPacket,
): Promise<void> {
  const { remoteAddress, peerName } = connection.transport;
  const clientId = packet.clientId || `auto-${Buffer.from(context.crypto.randomBytes(9)).toString("hex")}`;
  connection.version = packet.protocolVersion ?? 4;
  const { username, password } = packet;
  const maxPacketBytes = packet.properties?.maximumPacketSize ?? NEVER;
  connection.request = { clientId, username, maxPacketBytes };
  if (context.isOwnSource?.(clientId)) {
    throw new ClientRefusal(
      "own_source",
      Reason.clientIdNotValid,
      "it is a source of this gateway. Point that source at the other broker",
    );
  }
  validate(packet);
  const { keepAlive, lifetime, properties } = negotiate(context, packet, clientId);

  const login = await context.access.login({ clientId, username, password, remoteAddress, certificateName: peerName });
  if (connection.hasEnded) return;
  if (!login.ok) throw new ClientRefusal(...LOGIN_REFUSALS[login.refusal], login.reason);
  const { identity } = login;
  const will = readWill(context, identity, packet);
  await waitForEarlierConnection(context, identity);
  if (connection.hasEnded) return;
  if (!login.stillValid())
    throw new ClientRefusal(...LOGIN_REFUSALS.unavailable, "its account changed while it connected");
  takeOver(context, identity);
  if (context.sessions.onlineCount >= context.settings.gateway_max_connections) {
    throw new ClientRefusal("connections", Reason.quotaExceeded, "gateway_max_connections is reached");
  }

  const { session, resumed } = context.sessions.open(identity, packet.clean === true, lifetime);
  const client = new MqttClient(context, connection, packet, {
    session,
    will,
    keepAlive,
    stillValid: login.stillValid,
  });
  connection.client = client;
  session.client = client;
  // In MQTT 3.1 the flag's byte is reserved.
  const sessionPresent = resumed && client.version > 3;
  client.send({ cmd: "connack", returnCode: 0, reasonCode: Reason.success, sessionPresent, properties });
  session.outbox.send();
}

function validate({ clientId, clean, protocolVersion, will, properties = {} }: IConnectPacket): void {
  if (clientId === "" && !clean && protocolVersion !== 5) {
    throw new ClientRefusal("client_id", Reason.clientIdNotValid, "an empty client id needs a clean session"); // [MQTT-3.1.3-8]
  }
  checkResponseTopic(will?.properties?.responseTopic);
  if (properties.authenticationMethod !== undefined) {
    throw protocolError("enhanced authentication is not supported; send a password", Reason.badAuthenticationMethod);
  }
}

function readWill(context: BrokerContext, identity: Identity, { will }: IConnectPacket): Will | undefined {
  if (!will) return undefined;
  const { topic } = context.topics.create(identity, will.topic);
  const { qos = 0, retain = false, properties } = will;
  const content = copyContent({ topic, payload: Buffer.from(will.payload), qos, retain, properties });
  return { content, delay: (properties?.willDelayInterval ?? 0) * 1000 };
}

/** Applies our limits to what the client asked for. Only MQTT 5 can be told of them, in `properties`. */
function negotiate({ settings }: BrokerContext, packet: IConnectPacket, clientId: string) {
  const isV5 = packet.protocolVersion === 5;
  const required: ConnackProperties = {};
  if (packet.clientId === "") required.assignedClientIdentifier = clientId; // [MQTT-3.2.2-16]
  const limits = {
    receiveMaximum: settings.gateway_max_inflight,
    maximumPacketSize: Math.min(settings.mqtt_max_message_size, MAX_PACKET_BYTES),
    topicAliasMaximum: MAX_ALIASES,
  };
  const maxKeepAlive = Math.floor((settings.gateway_max_keep_alive ?? NEVER) / 1000);
  if (isV5 && (packet.keepalive || NEVER) > maxKeepAlive) required.serverKeepAlive = Math.min(maxKeepAlive, 0xffff);

  const wantedByV3 = packet.clean ? 0 : NEVER;
  const wanted = isV5 ? (packet.properties?.sessionExpiryInterval ?? 0) * 1000 : wantedByV3;
  const lifetime = Math.min(wanted, settings.gateway_session_max_age);
  if (isV5 && lifetime < wanted) required.sessionExpiryInterval = Math.floor(lifetime / 1000);

  // A client that takes only tiny packets is not told of the limits. They still apply [MQTT-3.1.2-24].
  const fits = (properties: ConnackProperties): boolean =>
    !!encodeWithin(packet.properties?.maximumPacketSize ?? NEVER, 5, {
      cmd: "connack",
      sessionPresent: false,
      reasonCode: 0,
      properties,
    });
  const properties = [{ ...limits, ...required }, required].find(fits);
  if (!properties) {
    throw new ClientRefusal(
      "client_packet_size",
      Reason.packetTooLarge,
      "its Maximum Packet Size is too small for a CONNACK",
    );
  }
  return { keepAlive: (required.serverKeepAlive ?? packet.keepalive ?? 0) * 1000, lifetime, properties };
}

/**
 * A device may publish, disconnect and connect again faster than we read. Closing its earlier connection at once would
 * lose what is still in the socket, so that one gets a moment to finish.
 */
async function waitForEarlierConnection({ sessions, clock }: BrokerContext, identity: Identity): Promise<void> {
  const deadline = clock.monotonic() + MAX_TAKEOVER_WAIT_MS;
  while (clock.monotonic() < deadline) {
    const earlier = sessions.get(identity.clientId)?.client;
    if (!earlier?.connection.mayHaveMore || !isSameUser(earlier.identity, identity)) return;
    // With `soon`, sockets are read between the timer and the next look, however busy the process is.
    await new Promise<void>((resume) => clock.after(TAKEOVER_STEP_MS, () => clock.soon(resume)));
  }
}

/** Ends the client's earlier connection [MQTT-3.1.4-3]. Throws if the id is another user's. */
function takeOver({ sessions, access }: BrokerContext, identity: Identity): void {
  const session = sessions.get(identity.clientId);
  if (!session) return;
  if (isSameUser(session.identity, identity)) {
    const message = "another connection uses this client id";
    session.client?.connection.endGracefully({ reasonCode: Reason.sessionTakenOver, message });
  } else if (session.client || access.hasAccount(session.identity)) {
    throw new ClientRefusal("client_id", Reason.clientIdNotValid, "another user has a session with this client id");
  } else {
    // Its owner cannot come back, as when a device has moved to another account. The new user starts afresh.
    sessions.end(session);
  }
}

/** A certificate and an IoTDB account may have one name, and are still two users. */
function isSameUser(one: Identity, other: Identity): boolean {
  return one.username === other.username && one.realm === other.realm;
}
