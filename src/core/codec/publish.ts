import type { IPublishPacket } from "mqtt-packet";
import type { Qos } from "../model/message.ts";
import { ByteRange, NO_BYTES } from "../util/byte-ranges.ts";
import type { Writable } from "../util/writable.ts";
import type { Frame } from "./framer.ts";
import { decode, type MqttVersion } from "./packets.ts";
import { malformed, protocolError } from "./reasons.ts";

export const DUP_FLAG = 0x08;

/** A PUBLISH whose topic is still a range of its frame, since most topics have been seen before. */
export interface RawPublish {
  readonly topicStart: number;
  readonly topicEnd: number;
  readonly qos: Qos;
  readonly retain: boolean;
  /** 0 at QoS 0. */
  readonly id: number;
  readonly payload: ByteRange;
  readonly properties: IPublishPacket["properties"];
}

function uint16(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

export function blankPublish(): Writable<RawPublish> {
  const payload = new ByteRange(NO_BYTES.bytes);
  return { topicStart: 0, topicEnd: 0, qos: 0, retain: false, id: 0, payload, properties: undefined };
}

/**
 * Reads a PUBLISH as mqtt-packet would, but faster. Only one with properties is passed to mqtt-packet.
 * It fills and returns `publish`, so a caller can use one object for all its packets.
 */
export function readPublish(
  { bytes, start, body, end }: Frame,
  version: MqttVersion,
  publish = blankPublish(),
): RawPublish {
  const flags = bytes[start] ?? 0;
  const qos = (flags >> 1) & 3;
  if (qos !== 0 && qos !== 1 && qos !== 2) throw malformed("a PUBLISH has QoS 3"); // [MQTT-3.3.1-4]
  const topicStart = body + 2;
  const topicEnd = topicStart + uint16(bytes, body);
  const idEnd = qos === 0 ? topicEnd : topicEnd + 2;
  let payloadStart = version === 5 ? idEnd + 1 : idEnd;
  if (payloadStart > end) throw malformed("a PUBLISH is shorter than its topic and header");
  const id = qos === 0 ? 0 : uint16(bytes, topicEnd);
  if (qos !== 0 && id === 0) throw protocolError("a packet identifier is 0"); // [MQTT-2.2.1-3]

  let properties: RawPublish["properties"];
  // A last length byte of 0, and DUP at QoS 0, are errors in MQTT 5. `decode` names them.
  if (version === 5 && (bytes[idEnd] !== 0 || bytes[body - 1] === 0 || (flags & 0x0e) === DUP_FLAG)) {
    const packet = decode(bytes.subarray(start, end), version) as IPublishPacket;
    properties = packet.properties;
    payloadStart = end - packet.payload.length;
  }
  publish.topicStart = topicStart;
  publish.topicEnd = topicEnd;
  publish.qos = qos;
  publish.retain = (flags & 1) === 1;
  publish.id = id;
  publish.properties = properties;
  publish.payload.moveTo(bytes, payloadStart, end);
  return publish;
}

/** For a reader that needs no properties. It steps over them unchecked, so no publisher's fault can stop it. */
export function readPayloadOnly(frame: Frame, version: MqttVersion): RawPublish {
  const publish = readPublish(frame, 4);
  const { bytes, end, fullBodyBytes } = frame;
  if (version !== 5 || fullBodyBytes !== undefined) return publish;
  let at = end - publish.payload.length;
  let propertyBytes = 0;
  for (let scale = 1, digit = 0x80; digit >= 0x80 && at <= end; scale *= 0x80) {
    digit = bytes[at++] ?? 0;
    propertyBytes += (digit & 0x7f) * scale;
  }
  if (!(at + propertyBytes <= end)) throw malformed("a PUBLISH is shorter than its properties");
  publish.payload.moveTo(bytes, at + propertyBytes, end);
  return publish;
}
