/** Reads a packet a second time, after mqtt-packet, for the rules that mqtt-packet does not check. */
import { type Buffer, isUtf8 } from "node:buffer";
import type { IConnectPacket, IPublishPacket, Packet, UserProperties } from "mqtt-packet";
import {
  AUTHENTICATION_DATA,
  AUTHENTICATION_METHOD,
  PROPERTY_RULES,
  type PropertyOwner,
  type PropertyRule,
  SUBSCRIPTION_IDENTIFIER,
} from "./properties.ts";
import { malformed, protocolError, Reason } from "./reasons.ts";

type Pair = [name: string, value: string];

/** Throws a PacketError for the first broken rule. It also puts a message's user properties back in their order. */
export function readStrictly(packet: Packet, bytes: Buffer, isV5: boolean): void {
  const reader = new FieldReader(bytes, isV5);
  reader.take(1);
  reader.varint();
  if (packet.cmd === "publish") {
    readPublish(packet, reader, isV5);
    return;
  }
  if (packet.cmd === "connect") readConnect(packet, reader);
  else readOtherPacket(packet.cmd, reader, isV5);
  if (!reader.isAtEnd) throw malformed(`a ${packet.cmd.toUpperCase()} has surplus bytes after its last field`);
}

function readPublish(packet: IPublishPacket, reader: FieldReader, isV5: boolean): void {
  if (isV5 && packet.dup && packet.qos === 0) throw malformed("a PUBLISH at QoS 0 has the DUP flag"); // [MQTT-3.3.1-2]
  reader.text();
  if (packet.qos > 0) reader.packetId();
  restoreOrder(packet.properties, reader.properties("publish"));
}

function readConnect(packet: IConnectPacket, reader: FieldReader): void {
  if ((packet.protocolId === "MQIsdp") !== (packet.protocolVersion === 3)) {
    throw protocolError("its protocol name does not fit its MQTT version", Reason.unsupportedProtocolVersion);
  }
  if (packet.password !== undefined && packet.username === undefined && packet.protocolVersion !== 5) {
    throw malformed("it has a password but no user name"); // [MQTT-3.1.2-22] of MQTT 3.1.1
  }
  reader.text();
  reader.take(4); // The version, the flags and the keep-alive
  reader.properties("connect");
  reader.text(); // The client id
  if (packet.will) {
    if ((packet.will.qos ?? 0) > 2) throw malformed("the will has QoS 3"); // [MQTT-3.1.2-12]
    restoreOrder(packet.will.properties, reader.properties("will"));
    reader.text();
    reader.binary();
  }
  if (packet.username !== undefined) reader.text();
  if (packet.password !== undefined) reader.binary();
}

function readOtherPacket(cmd: Packet["cmd"], reader: FieldReader, isV5: boolean): void {
  switch (cmd) {
    case "subscribe":
    case "unsubscribe":
      reader.packetId();
      reader.properties(cmd);
      if (reader.isAtEnd) throw protocolError(`a ${cmd.toUpperCase()} has no topic filter`); // [MQTT-3.8.3-2]
      while (!reader.isAtEnd) {
        if (reader.text().length === 0) throw protocolError("a topic filter is empty"); // [MQTT-4.7.3-1]
        if (cmd === "subscribe") reader.take(1);
      }
      return;
    case "suback":
    case "unsuback":
      reader.packetId();
      reader.properties(cmd);
      if (reader.isAtEnd && (isV5 || cmd === "suback")) throw malformed(`a ${cmd.toUpperCase()} has no reason code`);
      reader.takeRest(); // A reason code for each filter
      return;
    case "connack":
      reader.take(2);
      if (!reader.isAtEnd) reader.properties(cmd);
      return;
    case "pingreq":
    case "pingresp":
      return;
    default:
      if (cmd !== "disconnect" && cmd !== "auth") reader.packetId();
      // MQTT 5 adds a reason code and properties, and both may be left out.
      if (isV5 && !reader.isAtEnd) reader.take(1);
      if (!reader.isAtEnd) reader.properties(cmd);
  }
}

/**
 * mqtt-packet reads user properties into one object, which groups repeated names and puts numbers first. They must be
 * passed on in order [MQTT-3.3.2-18], so where that differs they become a list of pairs, which it writes as it is.
 */
function restoreOrder(properties: { userProperties?: UserProperties } | undefined, pairs: readonly Pair[]): void {
  if (!properties?.userProperties) return;
  const names = Object.entries(properties.userProperties).flatMap(([name, values]) => [values].flat().map(() => name));
  if (pairs.every(([name], index) => name === names[index])) return;
  properties.userProperties = pairs.map(([name, value]) => ({ [name]: value })) as unknown as UserProperties;
}

/** Steps through the fields of one packet. It throws if one runs past the end. */
class FieldReader {
  readonly #bytes: Buffer;
  readonly #isV5: boolean;
  #at = 0;

  constructor(bytes: Buffer, isV5: boolean) {
    this.#bytes = bytes;
    this.#isV5 = isV5;
  }

  get isAtEnd(): boolean {
    return this.#at >= this.#bytes.length;
  }

  take(length: number): void {
    this.#at += length;
    if (this.#at > this.#bytes.length) throw malformed("a packet ends in the middle of a field");
  }

  takeRest(): void {
    this.#at = this.#bytes.length;
  }

  packetId(): void {
    if (this.#integer(2) === 0) throw protocolError("a packet identifier is 0"); // [MQTT-2.2.1-3]
  }

  binary(): Buffer {
    const length = this.#integer(2);
    this.take(length);
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  /** Strings are UTF-8 [MQTT-1.5.4-1] without NUL [MQTT-1.5.4-2]. The error never quotes one: it may be a login. */
  text(): Buffer {
    const bytes = this.binary();
    if (isUtf8(bytes) && !bytes.includes(0)) return bytes;
    throw malformed("a client id, name, topic or property is not UTF-8, or holds a NUL");
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; scale <= 0x80 ** 3; scale *= 0x80) {
      const digit = this.#integer(1);
      if (digit === 0 && scale > 1 && this.#isV5) throw malformed("a length takes more bytes than it needs"); // [MQTT-1.5.5-1]
      value += (digit & 0x7f) * scale;
      if (digit < 0x80) return value;
    }
    throw malformed("a length takes more than four bytes");
  }

  /** Returns the user properties. Before MQTT 5, there is nothing to read. */
  properties(owner: PropertyOwner): Pair[] {
    if (!this.#isV5) return [];
    const length = this.varint();
    const end = this.#at + length;
    const pairs: Pair[] = [];
    const seen = new Set<number>();
    while (this.#at < end) {
      const id = this.#integer(1);
      const rule = PROPERTY_RULES[id];
      if (!rule || rule.owners?.includes(owner) === false) {
        throw malformed(`the property ${rule?.name ?? id} does not belong in a ${owner.toUpperCase()}`);
      }
      const mayRepeat = rule.type === "pair" || (id === SUBSCRIPTION_IDENTIFIER && owner === "publish");
      if (seen.has(id) && !mayRepeat) throw protocolError(`the property ${rule.name} is given twice`);
      seen.add(id);
      if (rule.type === "pair") pairs.push([this.text().toString(), this.text().toString()]);
      else if (rule.type === "text") this.text();
      else if (rule.type === "binary") this.binary();
      else
        checkRange(rule, rule.type === "varint" ? this.varint() : this.#integer(rule.type === "flag" ? 1 : rule.type));
    }
    if (this.#at > end) throw malformed("a property runs past the end of the properties");
    if (seen.has(AUTHENTICATION_DATA) && !seen.has(AUTHENTICATION_METHOD)) {
      throw protocolError("there is Authentication Data, but no Authentication Method");
    }
    return pairs;
  }

  #integer(length: number): number {
    this.take(length);
    return this.#bytes.readUIntBE(this.#at - length, length);
  }
}

function checkRange({ name, type, mustNotBeZero }: PropertyRule, value: number): void {
  if ((type === "flag" && value > 1) || (mustNotBeZero && value === 0)) {
    throw protocolError(`the property ${name} may not be ${value}`);
  }
}
