import type { IConnectPacket, IPublishPacket, Packet } from "mqtt-packet";
import type { Identity } from "../../access/contract.ts";
import type { AckName } from "../../codec/acks.ts";
import { asBuffer, encode, encodeWithin, type MqttVersion } from "../../codec/packets.ts";
import { Reason, type ReasonCode } from "../../codec/reasons.ts";
import type { Transport } from "../../ports.ts";
import type { BrokerContext } from "../context.ts";
import type { ClientInfo } from "../contract.ts";
import { NEVER } from "../deadlines.ts";
import { ClientRefusal, type CloseReason } from "../refusals.ts";
import { type OutboxEntry, packetId } from "../sessions/delivery.ts";
import type { ConnectedClient, MqttSession } from "../sessions/session.ts";
import type { Will } from "../sessions/sessions.ts";
import { Aliases } from "./aliases.ts";
import type { ConnectionOutput } from "./output.ts";

/** What a CONNECT said, whether or not it is accepted. */
export interface ConnectRequest {
  readonly clientId: string;
  readonly username: string | undefined;
  readonly maxPacketBytes: number;
}

/** What the packet handlers may do with a connection. */
export interface ConnectionHandle {
  readonly transport: Transport;
  readonly kind: ClientInfo["transport"];
  readonly output: ConnectionOutput;
  /** Whether its next packet may be handled now. */
  readonly isReady: boolean;
  readonly hasEnded: boolean;
  readonly mayHaveMore: boolean;
  version: MqttVersion;
  request: ConnectRequest | undefined;
  client: MqttClient | undefined;
  /** Handles no more packets until `work` is done. If that fails, the connection ends. */
  waitFor(work: Promise<void>): void;
  /** Handles the packets that have arrived, then ends. For a client that did nothing wrong. */
  endGracefully(reason: CloseReason): void;
  end(): void;
}

/** The result of a successful CONNECT. */
export interface ConnectResult {
  readonly session: MqttSession;
  readonly will: Will | undefined;
  /** In milliseconds; 0 is none. */
  readonly keepAlive: number;
  readonly stillValid: () => boolean;
}

/** A connection that has logged in. It encodes packets for the client's MQTT version, within the client's limits. */
export class MqttClient implements ConnectedClient {
  readonly context: BrokerContext;
  readonly connection: ConnectionHandle;
  readonly output: ConnectionOutput;
  readonly session: MqttSession;
  readonly identity: Identity;
  readonly version: MqttVersion;
  /** A Mosquitto bridge, which wants no echo of its own messages and wants retain flags kept. */
  readonly isBridge: boolean;
  readonly keepAlive: number;
  /** How many unacknowledged messages it may be sent. */
  readonly window: number;
  readonly aliases: Aliases;
  readonly stillValid: () => boolean;
  readonly connectedAt: number;
  readonly #maxPacketBytes: number;
  readonly #wantsReasons: boolean;
  will: Will | undefined;
  messages = 0;

  constructor(context: BrokerContext, connection: ConnectionHandle, packet: IConnectPacket, result: ConnectResult) {
    const { receiveMaximum, maximumPacketSize, topicAliasMaximum, requestProblemInformation } = packet.properties ?? {};
    this.context = context;
    this.connection = connection;
    this.output = connection.output;
    this.version = connection.version;
    this.session = result.session;
    this.identity = result.session.identity;
    this.will = result.will;
    this.keepAlive = result.keepAlive;
    this.stillValid = result.stillValid;
    this.isBridge = "bridgeMode" in packet;
    this.window = Math.min(receiveMaximum ?? NEVER, context.settings.gateway_max_inflight);
    this.aliases = new Aliases(topicAliasMaximum ?? 0);
    this.connectedAt = context.clock.now();
    this.#maxPacketBytes = maximumPacketSize ?? NEVER;
    this.#wantsReasons = requestProblemInformation !== false;
  }

  send(packet: Packet, reasonString?: string): void {
    this.output.send(this.#encodeReply(packet, reasonString));
  }

  /** Acknowledges with a failure. MQTT 3 has no reason codes, so it gets a plain acknowledgement. */
  ackWithFailure(cmd: AckName, messageId: number, reasonCode: ReasonCode, text?: string): void {
    this.output.ackWith(this.#encodeReply({ cmd, messageId, reasonCode }, text));
  }

  /** Adds the reason string if the client takes one [MQTT-3.1.2-29]. Throws if the client cannot take the reply. */
  #encodeReply(packet: Packet, reasonString: string | undefined): Uint8Array {
    const bytes = encodeWithin(
      this.#maxPacketBytes,
      this.version,
      packet,
      this.#wantsReasons ? reasonString : undefined,
    );
    if (bytes) return bytes;
    const text = `its Maximum Packet Size is too small for the ${packet.cmd.toUpperCase()} that it asked for`;
    throw new ClientRefusal("client_packet_size", Reason.packetTooLarge, text);
  }

  /** False if the message is larger than the client takes, and so is dropped [MQTT-3.1.2-25]. */
  deliver(delivery: OutboxEntry): boolean {
    if (delivery.stage === "released") {
      this.output.ack("pubrel", packetId(delivery));
      this.output.sendAcksAfterSync();
      return true;
    }
    const plain = this.#publishPacket(delivery);
    let packet = this.aliases.shorten(plain);
    let bytes = encode(packet, this.version);
    // An alias adds three bytes. If only they make the packet too large, it is sent without the alias.
    if (bytes.length > this.#maxPacketBytes && packet !== plain) [packet, bytes] = [plain, encode(plain, this.version)];
    if (bytes.length > this.#maxPacketBytes) {
      const text = `A message on ${delivery.message.topic} is larger than ${this.identity.clientId} says it takes`;
      this.context.refusals.note("client_packet_size", text);
      return false;
    }
    this.aliases.sent(packet);
    this.output.send(bytes);
    this.context.totals.delivered++;
    return true;
  }

  #publishPacket(delivery: OutboxEntry): IPublishPacket {
    const { topic, payload, expiresAt } = delivery.message;
    const { qos, retain, subscriptionIds } = delivery.terms;
    const properties = { ...delivery.message.properties };
    if (subscriptionIds.length > 0) properties.subscriptionIdentifier = subscriptionIds;
    if (expiresAt !== NEVER) {
      const secondsLeft = Math.ceil((expiresAt - this.context.clock.monotonic()) / 1000);
      properties.messageExpiryInterval = Math.max(0, secondsLeft); // [MQTT-3.3.2-6]
    }
    const dup = delivery.stage === "sent";
    const messageId = packetId(delivery);
    return { cmd: "publish", topic, payload: asBuffer(payload), qos, retain, dup, messageId, properties };
  }
}
