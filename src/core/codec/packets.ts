import { Buffer } from "node:buffer";
import { generate, type Packet, type ParserError, parser, writeToStream } from "mqtt-packet";
import { malformed, protocolError, Reason } from "./reasons.ts";
import { checkStrings } from "./strings.ts";
import { restoreOrder } from "./user-properties.ts";

// The cache is 65,536 Buffers, which cost megabytes.
writeToStream.cacheNumbers = false;

/** Acknowledgements and pings are no longer than this, so they contain no string to check. */
const ACK_BYTES = 4;

/** The protocol level: 3 is MQTT 3.1, and 4 is 3.1.1. */
export type MqttVersion = 3 | 4 | 5;

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function encode(packet: Packet, protocolVersion: MqttVersion): Uint8Array {
  return generate(packet, { protocolVersion });
}

/** Decodes exactly one packet, or throws a PacketError. Binary fields are views of `bytes`. */
export function decode(bytes: Uint8Array, protocolVersion: MqttVersion): Packet {
  const buffer = asBuffer(bytes);
  let packet: Packet | undefined;
  let failure: ParserError | undefined;
  parser({ protocolVersion })
    .on("packet", (parsed) => {
      packet = parsed;
    })
    .on("error", (error) => {
      failure = error;
    })
    .parse(buffer);
  if (failure?.code === "UNSUPPORTED_PROTOCOL_VERSION") {
    throw protocolError("its MQTT version is not 3.1, 3.1.1 or 5", Reason.unsupportedProtocolVersion);
  }
  if (!packet) throw malformed(`malformed ${failure?.cmd.toUpperCase()} packet (${failure?.message})`);
  if (packet.messageId === 0) throw protocolError("a packet identifier is 0"); // [MQTT-2.2.1-3]
  if ("properties" in packet) refuseRepeats(packet.properties);
  if (packet.cmd === "connect") refuseRepeats(packet.will?.properties);
  if (bytes.length > ACK_BYTES) checkStrings(packet, buffer);
  if (packet.cmd === "publish" || packet.cmd === "connect") restoreOrder(packet, buffer);
  return packet;
}

function refuseRepeats(properties: object = {}): void {
  for (const [name, value] of Object.entries(properties)) {
    if (Array.isArray(value)) throw protocolError(`the property ${name} is given twice`);
  }
}
