import { Buffer } from "node:buffer";
import { generate, type Packet, parser, writeToStream } from "mqtt-packet";
import { malformed, protocolError, Reason } from "./reasons.ts";
import { readStrictly } from "./strict-reader.ts";

// The cache is 65,536 Buffers, which cost megabytes.
writeToStream.cacheNumbers = false;

/** By the type in a packet's first byte. */
const PACKET_NAMES = (
  "RESERVED CONNECT CONNACK PUBLISH PUBACK PUBREC PUBREL PUBCOMP " +
  "SUBSCRIBE SUBACK UNSUBSCRIBE UNSUBACK PINGREQ PINGRESP DISCONNECT AUTH"
).split(" ");

/** The protocol level: 3 is MQTT 3.1, and 4 is 3.1.1. */
export type MqttVersion = 3 | 4 | 5;

export const PROTOCOL_NAMES = { 3: "3.1", 4: "3.1.1", 5: "5" } as const;

/** The values of MQTT 5's Retain Handling option. */
export const RetainHandling = { always: 0, ifNew: 1, never: 2 } as const;

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function encode(packet: Packet, protocolVersion: MqttVersion): Uint8Array {
  return generate(packet, { protocolVersion });
}

/** Leaves out the reason string if it does not fit. Undefined if the packet is still too large [MQTT-3.1.2-24]. */
export function encodeWithin(
  maxBytes: number,
  version: MqttVersion,
  packet: Packet,
  reasonString?: string,
): Uint8Array | undefined {
  const bytes = encode(reasonString ? ({ ...packet, properties: { reasonString } } as Packet) : packet, version);
  if (bytes.length <= maxBytes) return bytes;
  return reasonString ? encodeWithin(maxBytes, version, packet) : undefined;
}

/** Decodes exactly one packet, or throws a PacketError. Binary fields are views of `bytes`. */
export function decode(bytes: Uint8Array, protocolVersion: MqttVersion): Packet {
  // An AUTH may leave out its reason code, which mqtt-packet does not know.
  if (protocolVersion === 5 && bytes[0] === 0xf0 && bytes.length === 2) return { cmd: "auth", reasonCode: 0 };
  const buffer = asBuffer(bytes);
  let packet: Packet | undefined;
  let failure: Error | undefined;
  parser({ protocolVersion })
    .on("packet", (parsed) => {
      packet = parsed;
    })
    .on("error", (error) => {
      failure ??= error;
    })
    .parse(buffer);
  // mqtt-packet's errors have no code.
  if (failure?.message === "Invalid protocol version") {
    throw protocolError("its MQTT version is not 3.1, 3.1.1 or 5", Reason.unsupportedProtocolVersion);
  }
  if (failure || !packet) {
    throw malformed(`malformed ${PACKET_NAMES[buffer.readUInt8() >> 4]} packet (${failure?.message ?? "too short"})`);
  }
  readStrictly(packet, buffer, (packet.cmd === "connect" ? packet.protocolVersion : protocolVersion) === 5);
  return packet;
}
