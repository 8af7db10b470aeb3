import type { IDisconnectPacket, Packet } from "mqtt-packet";
import { isFailure, protocolError, Reason } from "../../codec/reasons.ts";
import type { MqttClient } from "../connection/client.ts";
import { handleSubscribe, handleUnsubscribe } from "./subscribe.ts";

/** Handles what a logged-in client sends, apart from PUBLISH. */
export function handlePacket(client: MqttClient, packet: Packet): void {
  const { session, output } = client;
  const id = packet.messageId ?? 0;
  switch (packet.cmd) {
    case "pingreq":
      client.send({ cmd: "pingresp" });
      break;
    case "puback":
    case "pubcomp":
      session.outbox.complete(id);
      break;
    case "pubrec":
      if (isFailure(packet.reasonCode)) session.outbox.complete(id);
      else if (session.outbox.release(id)) output.ack("pubrel", id);
      else client.ackWithFailure("pubrel", id, Reason.packetIdNotFound);
      break;
    case "pubrel":
      if (session.removeReceipt(id)) output.ack("pubcomp", id);
      else client.ackWithFailure("pubcomp", id, Reason.packetIdNotFound);
      break;
    case "subscribe":
      handleSubscribe(client, packet);
      break;
    case "unsubscribe":
      handleUnsubscribe(client, packet);
      break;
    case "disconnect":
      handleDisconnect(client, packet);
      break;
    default:
      throw protocolError(`it sent an unexpected ${packet.cmd.toUpperCase()}`);
  }
}

function handleDisconnect(client: MqttClient, { reasonCode, properties }: IDisconnectPacket): void {
  const { session, context } = client;
  const seconds = properties?.sessionExpiryInterval;
  if (seconds !== undefined) {
    if (seconds > 0 && session.lifetime === 0)
      throw protocolError("DISCONNECT cannot prolong a session that ends with it");
    session.lifetime = Math.min(seconds * 1000, context.settings.gateway_session_max_age);
  }
  if (!reasonCode) client.will = undefined; // [MQTT-3.14.4-3]
  client.connection.end();
}
